"""What any discretisation in space offers, and what can be built on that alone."""
