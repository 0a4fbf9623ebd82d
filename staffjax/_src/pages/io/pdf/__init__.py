"""PDF pages: a scan as its own pixels, anything else rendered."""
