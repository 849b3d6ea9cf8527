"""Quadratures where two faces lie against each other."""
