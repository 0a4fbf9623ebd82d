"""Where the outputs and the manifest of a run are kept: a folder, or a bucket."""
