"""One time slab: its splines, and the matrices of the upwind Petrov–Galerkin form."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from stops.operators.arrays import Array, frozen
from stops.splines.basis import Basis
from stops.splines.grids import gauss


class Rule(NamedTuple):
    """Gauss points in [0, 1] and, with a row for each function, what is needed at them."""

    points: Array
    weights: Array
    values: Array  # ψ
    slopes: Array  # ψ'
    tests: Array  # (ψ + θ h ψ') × weight
    projection: Array  # from values at the points to the coefficients of the L2 projection


@dataclass(frozen=True)
class Slab:
    """The splines on an interval of this length, wherever it lies."""

    length: float
    basis: Basis
    theta: float

    @property
    def size(self) -> int:
        return self.basis.size

    @property
    def h(self) -> float:
        """The length of the longest element."""
        return self.length * float(np.diff(self.basis.breaks).max())

    def rule(self, points: int | None = None) -> Rule:
        """The rule for [0, 1]; integrals over the slab are ``length`` times as large."""
        return _rule(self.basis, self.theta, points or self.basis.degree + 1)

    def matrices(self) -> tuple[Array, Array]:
        """``K_t = ∫ ψ_j' (ψ_i + θ h ψ_i') + ψ_j(0) ψ_i(0)``, ``M_t = ∫ ψ_j (ψ_i + θ h ψ_i')``."""
        rule = self.rule()
        K_t, M_t = rule.tests @ rule.slopes.T, self.length * rule.tests @ rule.values.T
        K_t[0, 0] += 1
        return K_t, M_t

    def eigenvalues(self) -> Array:
        """Those of ``M_t⁻¹ K_t``."""
        return _eigenvalues(self.basis, self.theta) / self.length

    def require_stable(self) -> None:
        """Refuse a θ for which a shift ``K + λ M`` need not be definite."""
        if not (lowest := self.eigenvalues().real.min()) > 0:
            smaller = (theta for theta in (1, 0.1, 0.01, 1e-3, 0) if theta < self.theta)
            stable = (t for t in smaller if replace(self, theta=t).eigenvalues().real.min() > 0)
            advice = next((f"theta={theta:g} works" for theta in stable), "use fewer elements")
            raise ValueError(
                f"a time eigenvalue has no positive real part ({lowest:.3g}) on a slab of degree "
                f"{self.basis.degree} with {len(self.basis.breaks) - 1} elements and "
                f"theta={self.theta:g}; {advice}"
            )


@lru_cache(1024)
def _rule(basis: Basis, theta: float, count: int) -> Rule:
    line = gauss(count, basis)
    values, slopes = (basis.at(line.points, slope).toarray().T for slope in (False, True))
    tests = (values + theta * np.diff(basis.breaks).max() * slopes) * line.weights
    root = np.sqrt(line.weights)
    projection = np.linalg.pinv(values * root).T * root
    return Rule(*map(frozen, (line.points, line.weights, values, slopes, tests, projection)))


@lru_cache(1024)
def _eigenvalues(basis: Basis, theta: float) -> Array:
    return frozen(la.eigvals(*Slab(1, basis, theta).matrices()))


@lru_cache(1024)
def merge(*slabs: Slab) -> tuple[Slab, tuple[Array, ...]]:
    """The coarse slab over one or two fine ones, and its functions' coefficients on each."""
    if len(slabs) == 1:
        return slabs[0], (frozen(np.eye(slabs[0].size)),)
    a, b = slabs
    cut = a.length / (a.length + b.length)
    breaks = np.concatenate([cut * a.basis.breaks, cut + (1 - cut) * b.basis.breaks[1:]])
    basis = Basis.of(breaks[2:-1:2], min(a.basis.degree, b.basis.degree))
    elements = np.diff(basis.breaks)
    theta = min(a.theta, b.theta) * round(elements.min() / elements.max(), 12)
    transfers = (
        frozen(slab.rule().projection @ basis.at(start + width * slab.rule().points))
        for slab, start, width in ((a, 0, cut), (b, cut, 1 - cut))
    )
    return Slab(a.length + b.length, basis, theta), tuple(transfers)
