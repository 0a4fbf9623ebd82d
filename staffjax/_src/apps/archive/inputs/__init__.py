"""Finds the pages of a run in folders, in buckets and on the web."""
