"""A whole pilot on one machine."""
