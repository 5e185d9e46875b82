"""The two public classes, `Design` and `Assignment`."""
