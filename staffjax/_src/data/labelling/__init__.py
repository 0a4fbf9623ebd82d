"""Pseudo-labels for real pages."""
