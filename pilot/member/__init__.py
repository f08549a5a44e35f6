"""A member's side of a pilot."""
