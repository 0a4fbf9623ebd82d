"""Straight pictures of a page, and of its staves and systems, with the way back to the page."""
