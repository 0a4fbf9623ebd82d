"""Staff geometry in the formats of other tools. Each module has `encode(result) -> bytes`."""
