"""Pure functions that turn a rough gesture into exact labels and staves."""
