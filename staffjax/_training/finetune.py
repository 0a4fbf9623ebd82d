"""Adapts."""
