"""The page generator, and the damage that turns a drawing into a scan."""
