"""Nonlinear systems: their equations on slabs, and Newton's method on one slab or on all."""
