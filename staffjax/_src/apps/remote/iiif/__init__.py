"""IIIF: the Presentation API, which lists pages, and the Image API, which serves them."""
