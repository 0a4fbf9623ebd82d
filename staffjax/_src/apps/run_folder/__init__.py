"""An output folder read back after its run: its pages, their inputs and their results."""
