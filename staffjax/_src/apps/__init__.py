"""What people run: the command line, archives, the review, books, exports and benchmarks."""
