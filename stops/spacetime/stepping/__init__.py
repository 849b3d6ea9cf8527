"""Solving one slab after the other: the stepper, its slab solvers, and the controller."""
