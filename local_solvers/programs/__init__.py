"""Linear and mixed-integer programmes: one way to build them, and one to solve them."""
