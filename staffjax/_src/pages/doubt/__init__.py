"""How likely a result is to be wrong, and where, estimated without the truth."""
