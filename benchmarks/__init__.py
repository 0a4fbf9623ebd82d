"""Measures of staffjax itself. Run one from the repository's root: `python -m benchmarks.NAME`."""
