"""Inverses of any operator: direct, Krylov, combinators and Kronecker sums."""

from stops.solvers import rules as rules  # registers the rules of ``inverse``
