"""Solvers for ``K + s M``. Each is a function ``(M, K, s)`` that returns an operator."""

from stops.solvers.saddle import Minres, Presb
from stops.solvers.shifted import Direct, Iterative

__all__ = ["Direct", "Iterative", "Minres", "Presb"]
