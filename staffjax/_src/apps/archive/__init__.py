"""Runs over whole folders: finding inputs, resuming, the manifest and the report."""
