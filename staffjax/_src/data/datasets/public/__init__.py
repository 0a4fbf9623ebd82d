"""Builds the sets that the figures and models rest on, from their public sources."""
