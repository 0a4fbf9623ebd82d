"""What describes a page: its type, its labels, its brightness and its staff spacing."""
