"""Nonlinear evolutions: Newton's method on each slab, or on all at once."""
