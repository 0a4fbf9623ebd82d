"""Tells a person how a run goes and how it went."""
