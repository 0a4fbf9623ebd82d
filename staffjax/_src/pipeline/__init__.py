"""Runs a network over whole pages: normalise, tile, compute, stitch."""
