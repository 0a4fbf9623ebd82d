"""The papers' studies. Run one from the repository's root: `python -m experiments.NAME --help`."""
