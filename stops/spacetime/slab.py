"""One time slab: its splines, the matrices of the upwind form (section 2.2), and its rules."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg as la
from numpy.polynomial import legendre
from scipy.interpolate import BSpline

from stops.core.arrays import Array, read_only
from stops.core.bspline import Basis
from stops.core.gauss import gauss
from stops.solvers.slab_inverse import ROUNDING

LARGEST_DIAGONALISED = 16  # time functions of a slab; more are rarely well conditioned
HIGHEST_EXTRAPOLATION = 3
ADVISED_THETAS = (1, 0.1, 0.01, 1e-3, 0)


class Rule(NamedTuple):
    """Gauss points in [0, 1] and, with a row for each function, what is needed at them."""

    points: Array
    weights: Array
    values: Array  # ψ
    slopes: Array  # ψ'
    tests: Array  # (ψ + θ h ψ') × weight
    projection: Array  # from values at the points to the coefficients of the L2 projection
    load_projection: Array  # to the spline that has the same integrals with the tests


class TimeMatrices(NamedTuple):
    """The factors in time of a slab's matrix ``K_t ⊗ M + M_t ⊗ K``."""

    K_t: Array
    M_t: Array


class Step(Protocol):
    """A slab, or a step of any other scheme whose matrix is ``K_t ⊗ M + M_t ⊗ K``."""

    @property
    def size(self) -> int:
        """The number of time functions."""

    @property
    def length(self) -> float:
        """The time that it covers."""

    @property
    def h(self) -> float:
        """The time that one of its functions resolves."""

    @property
    def reference(self) -> "tuple[Step, float]":
        """A step with the same ``K_t``, and the factor by which this one's ``M_t`` is larger."""

    def matrices(self) -> TimeMatrices:
        """``K_t`` and ``M_t``."""

    def coupling(self, earlier_size: int) -> Array:
        """``N_t``, from the functions of the step before."""

    def eigenvalues(self) -> Array:
        """The eigenvalues of ``M_t⁻¹ K_t``."""

    def require_stable(self) -> None:
        """Refuse a step that is known to be unfit."""

    def __hash__(self) -> int:
        """Equal steps share their factorisations."""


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
    def degree(self) -> int:
        return self.basis.degree

    @property
    def h(self) -> float:
        """The length of the longest element: the ``h_n`` of the test function in section 2.2."""
        return self.length * _longest_element(self.basis)

    @property
    def reference(self) -> "tuple[Slab, float]":
        return Slab(1, self.basis, self.theta), self.length

    def rule(self, points: int | None = None) -> Rule:
        """The rule for [0, 1], with at least ``degree + 1`` points on each element.

        Integrals over the slab are ``length`` times as large.
        """
        return _rule(self.basis, self.theta, self.points_per_element(points))

    def points_per_element(self, wanted: int | None) -> int:
        return max(wanted or 0, self.degree + 1)

    def matrices(self) -> TimeMatrices:
        """The time matrices of section 2.3.

        ``K_t = ∫ ψ_j' (ψ_i + θ h ψ_i') + ψ_j(0) ψ_i(0)`` and ``M_t = ∫ ψ_j (ψ_i + θ h ψ_i')``.
        """
        rule = self.rule()
        K_t = rule.tests @ rule.slopes.T
        K_t[0, 0] += 1
        M_t = self.length * rule.tests @ rule.values.T
        return TimeMatrices(K_t, M_t)

    def coupling(self, earlier_size: int) -> Array:
        """``N_t`` of section 2.3. Only the earlier slab's last function and our first one meet."""
        N_t = np.zeros((self.size, earlier_size))
        N_t[0, -1] = 1
        return N_t

    def eigenvalues(self) -> Array:
        """The eigenvalues of ``M_t⁻¹ K_t``, the ``λ = α + iβ`` of section 3.2."""
        return _eigenvalues(self.basis, self.theta) / self.length

    @property
    def stable(self) -> bool:
        """Whether every ``α`` is positive, as Theorems 3.2 and 3.3 need.

        Lemmas 3.1 and 3.2 ensure that only for real eigenvalues, so it is computed (section 4.2).
        """
        return bool(self.eigenvalues().real.min() > 0)

    def require_stable(self) -> None:
        """Refuse a θ for which a shift ``K + λ M`` need not be definite."""
        if self.stable:
            return
        smaller = (theta for theta in ADVISED_THETAS if theta < self.theta)
        working = (theta for theta in smaller if replace(self, theta=theta).stable)
        advice = next((f"theta={theta:g} works" for theta in working), "use fewer elements")
        raise ValueError(
            f"a time eigenvalue has no positive real part ({self.eigenvalues().real.min():.3g}) "
            f"on a slab of degree {self.degree} with {len(self.basis.breaks) - 1} elements and "
            f"theta={self.theta:g}; {advice}"
        )


def euler_slab(length: float) -> Slab:
    """A slab of degree 0, which is one step of the implicit Euler method."""
    return Slab(length, Basis.of([], 0), 0)


@lru_cache(1024)
def _longest_element(basis: Basis) -> float:
    return float(np.diff(basis.breaks).max())


@lru_cache(1024)
def _rule(basis: Basis, theta: float, count: int) -> Rule:
    line = gauss(count, basis)
    values = basis.at(line.points).toarray().T
    slopes = basis.at(line.points, derivative=True).toarray().T
    h = np.diff(basis.breaks).max()
    tests = (values + theta * h * slopes) * line.weights
    root = np.sqrt(line.weights)
    projection = np.linalg.pinv(values * root).T * root
    load_projection = np.linalg.solve(tests @ values.T, tests)
    arrays = line.points, line.weights, values, slopes, tests, projection, load_projection
    return Rule(*map(read_only, arrays))


@lru_cache(1024)
def _eigenvalues(basis: Basis, theta: float) -> Array:
    return read_only(la.eigvals(*Slab(1, basis, theta).matrices()))


def loss_by_diagonalising(slab: Step) -> float:
    """The rounding error that goes with ``cond(X)`` for the eigenvectors of section 4.1."""
    if slab.size > LARGEST_DIAGONALISED:
        return math.inf
    return ROUNDING * _condition(slab.reference[0])


@lru_cache(64)
def _condition(slab: Step) -> float:
    return float(np.linalg.cond(la.eig(*slab.matrices())[1]))


@lru_cache(64)
def extrapolations(earlier: Basis, later: Basis, ratio: float) -> Array:
    """From a slab's coefficients to guesses for the next, which is ``ratio`` times as long.

    The first axis is the degree of the Taylor polynomial at the earlier slab's end.
    """
    splines = BSpline(earlier.knots, np.eye(earlier.size), earlier.degree)
    rule = _rule(later, 0, later.degree + 1)
    terms = [
        np.outer(rule.projection @ (ratio * rule.points) ** k, splines(1, k)) / math.factorial(k)
        for k in range(min(earlier.degree, HIGHEST_EXTRAPOLATION) + 1)
    ]
    return read_only(np.cumsum(terms, axis=0))


class Merger(NamedTuple):
    """The coarse slab over one or two fine ones."""

    slab: Slab
    transfers: tuple[Array, ...]  # for each fine slab, the coarse functions' coefficients there


@lru_cache(1024)
def merge(*slabs: Slab) -> Merger:
    """Two slabs become one, as in section 3.1. Every second break of the elements is kept."""
    if len(slabs) == 1:
        return Merger(slabs[0], (read_only(np.eye(slabs[0].size)),))
    first, second = slabs
    length = first.length + second.length
    cut = first.length / length
    breaks = np.concatenate([cut * first.basis.breaks, cut + (1 - cut) * second.basis.breaks[1:]])
    degree = min(first.degree, second.degree)
    basis = Basis.of(breaks[2:-1:2] if degree else [], degree)  # a constant cannot have breaks
    # With the full θ on uneven elements, eigenvalues could turn negative.
    elements = np.diff(basis.breaks)
    evenness = round(elements.min() / elements.max(), 12)
    theta = min(first.theta, second.theta) * evenness

    def transfer(fine: Slab, start: float, width: float) -> Array:
        rule = fine.rule()
        return read_only(rule.projection @ basis.at(start + width * rule.points))

    transfers = transfer(first, 0, cut), transfer(second, cut, 1 - cut)
    return Merger(Slab(length, basis, theta), transfers)


class Radau(NamedTuple):
    """For coefficients ``U``, with a row for each time function, a slab's residual is

    ``of_storage @ storage(values @ U) + length * of_force @ force(values @ U) − load``,

    less the storage that it starts with in the first row.
    """

    points: Array  # in (0, 1]
    weights: Array
    values: Array  # of the time functions, with a row for each point
    of_storage: Array  # with a row for each time function
    of_force: Array


def radau_rule(slab: Slab) -> Radau:
    """The rule by which a slab integrates what is nonlinear, for [0, 1].

    Storage and force are interpolated at ``degree + 1`` right Radau points of each element. Where
    both are linear, that is the scheme of the paper's section 2.2. The last point is the slab's
    end, so nothing stored is lost.
    """
    return _radau_rule(slab.basis, slab.theta)


@lru_cache(1024)
def _radau_rule(basis: Basis, theta: float) -> Radau:
    count = basis.degree + 1
    lengths = np.diff(basis.breaks)
    nodes = right_radau_nodes(count)
    points = (basis.breaks[:-1, None] + lengths[:, None] * (nodes + 1) / 2).ravel()

    # The interpolant of each element, at the slab's Gauss points and at the element's start.
    to_series = np.linalg.inv(legendre.legvander(nodes, basis.degree))
    gauss_nodes = legendre.leggauss(count)[0]
    at_gauss = legendre.legval(gauss_nodes, to_series).T
    slopes = legendre.legval(gauss_nodes, legendre.legder(to_series)).T
    elements = np.eye(len(lengths))
    at_starts = np.kron(elements, legendre.legval(-1.0, to_series))
    at_earlier_ends = np.kron(np.eye(len(lengths), k=-1), np.eye(count)[-1])

    rule = Slab(1, basis, theta).rule()
    of_force = rule.tests @ np.kron(elements, at_gauss)
    of_storage = rule.tests @ np.kron(np.diag(2 / lengths), slopes)
    of_storage += basis.at(basis.breaks[:-1]).toarray().T @ (at_starts - at_earlier_ends)
    values = basis.at(points).toarray()
    return Radau(*map(read_only, (points, of_force.sum(axis=0), values, of_storage, of_force)))


def right_radau_nodes(count: int) -> Array:
    """The roots of ``P_count − P_(count − 1)``, the last of which is 1."""
    nodes = np.sort(legendre.legroots([*np.zeros(count - 1), -1, 1]).real)
    return np.append(nodes[:-1], 1.0)
