"""Recipes, the patch pipeline and the training loop."""
