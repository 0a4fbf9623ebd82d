"""What people have put right on a page: its stored form, and how it changes a result."""
