"""Labelled datasets in their public layouts."""
