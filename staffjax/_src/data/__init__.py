"""What networks learn from: datasets, generated pages, pseudo-labels and patches."""
