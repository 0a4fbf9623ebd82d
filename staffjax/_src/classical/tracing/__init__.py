"""Sorts the stable paths of `lth` and `alth` into staves, which their paper leaves open."""
