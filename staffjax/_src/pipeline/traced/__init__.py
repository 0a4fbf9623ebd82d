"""The host's steps again in JAX, for callers who want a page's labels inside their own programs."""
