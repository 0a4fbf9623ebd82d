"""Takes the pages of a run through a method: on this machine, or on a cluster."""
