"""What serves the machine: errors, files, settings, timing and tables."""
