"""Krylov methods and stationary iterations, on many columns at once."""
