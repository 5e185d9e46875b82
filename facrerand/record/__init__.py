"""A study on file: saving it, reading it back and verifying it."""
