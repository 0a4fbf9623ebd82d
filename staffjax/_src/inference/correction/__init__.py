"""Gives the traced staves a say in a network's labels."""
