"""Knots, patches, domains, spaces, assembly and refinement. Nothing here knows of time."""

from stops.splines import fast_diagonalisation as fast_diagonalisation  # registers itself
