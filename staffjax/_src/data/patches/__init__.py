"""Cached pages, and the augmented patches that are cut from them."""
