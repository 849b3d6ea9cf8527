"""Inverses of any operator: direct, Krylov, combinators and Kronecker sums."""
