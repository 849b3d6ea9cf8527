"""Users' own terms."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

import numpy as np

from stops.core.arguments import true_or_false
from stops.core.arrays import Array
from stops.heat.loads.datum import NO_ROWS, LoadVector
from stops.heat.terms.base import HeatTerm
from stops.heat.terms.coefficients import State
from stops.operators.base import Operator
from stops.results.reactions import NodalLoad
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Geometry, Space
from stops.spaces.regions import entities_at
from stops.spacetime.accuracy import max_norm
from stops.spacetime.data.forcing import Forcing, Samples
from stops.spacetime.data.time_factors import Constant, Scannable, Scans
from stops.spacetime.stability import gershgorin_excess
from stops.spacetime.user_systems import DeclaredBreakpoints, checked_matrix, checked_vector

AFFINE_RTOL = 1e-6  # of a constant term: what rounding explains, even in single precision


@runtime_checkable
class Term(Protocol):
    """A way in which heat leaves, for ``HeatProblem(terms=...)``. It needs these two methods.

    ``u`` has a coefficient for each function of ``problem.space``. A term may also have:

    ========================== ================================================================
    ``is_constant``            True if ``jacobian`` never changes; a linear problem stays so
    ``depends_on_time``        False if ``force`` does not; projection then stays possible
    ``where``                  the region or boundary that it acts on. On a boundary, it counts
                               in that boundary's heat flow, and elsewhere like a source
    ``breakpoints``            the times at which it jumps or bends: a list, or a method of
                               ``(start, end)``. Terms are not scanned
    ``storage(u)``             heat that it stores, with ``storage_jacobian(u)``
    ========================== ================================================================

    >>> space = SplineSpace(domains.interval(0, 1), 1)
    >>> class Cooling:  # a sink of 2 u per volume
    ...     def force(self, u, t): return self.jacobian(u, t) @ u
    ...     def jacobian(self, u, t): return 2 * space.mass()
    >>> print(HeatProblem(space, source=6, terms=[Cooling()]).steady()([0.5]).round(6))
    3.0
    """

    def force(self, u: Array, t: float) -> Array:
        """The heat per time that leaves, tested with each function of the space."""

    def jacobian(self, u: Array, t: float) -> Operator:
        """The derivative of the force with respect to ``u``, as any matrix or operator."""


def checked_terms(given: Any) -> tuple[Term, ...]:
    """The argument ``terms``: one, or a list."""
    terms = (
        tuple(given) if isinstance(given, Iterable) and not isinstance(given, Term) else (given,)
    )
    for term in terms:
        if not isinstance(term, Term) or isinstance(term, type):
            raise TypeError(f"a term is an object with force and jacobian, got {term!r:.60}")
        if hasattr(term, "storage") and not hasattr(term, "storage_jacobian"):
            raise TypeError(f"{type(term).__name__} has a storage, and needs storage_jacobian(u)")
    return terms


def place_of(term: Term, geometry: Geometry) -> EntitySet:
    """The region or boundary that a user's term acts on."""
    return entities_at(geometry, getattr(term, "where", None))


def _flag(term: Term, name: str, default: bool) -> bool:
    return true_or_false(getattr(term, name, default), f"{type(term).__name__}.{name}")


class UserTerm(HeatTerm):
    """The force of a user's term. The term gets copies, and what it returns is checked."""

    def __init__(self, term: Any, space: Space) -> None:
        self._term = term
        self._size = space.size
        self._name = type(term).__name__
        self.entities = place_of(term, space.domain)
        self.is_constant = _flag(term, "is_constant", False)
        self.is_affine = self.is_constant
        self.has_load = self.is_constant
        self._force_depends_on_time = _flag(term, "depends_on_time", True)
        self.depends_on_time = self._force_depends_on_time and not self.is_constant
        self.may_bifurcate = not self.is_constant
        self._breakpoints = DeclaredBreakpoints(term)

    def _users_force(self, u: Array, t: float) -> Array:
        return checked_vector(self._term.force(u.copy(), t), f"{self._name}.force", self._size)

    def _users_jacobian(self, u: Array, t: float) -> Operator:
        return checked_matrix(
            self._term.jacobian(u.copy(), t), f"{self._name}.jacobian", self._size
        )

    @cached_property
    def _constant_matrix(self) -> Operator:
        """The Jacobian, which is checked against the force at one more state."""
        zero = np.zeros(self._size)
        u = np.random.default_rng(0).uniform(1, 2, self._size)
        J = self._users_jacobian(zero, 0.0)
        at_zero = self._users_force(zero, 0.0)
        at_u = self._users_force(u, 0.0)
        size = max(max_norm(at_zero), max_norm(at_u))
        if max_norm(at_u - at_zero - J @ u) > AFFINE_RTOL * size:
            raise ValueError(
                f"{self._name}.is_constant is True, but the term does not change with u as its "
                "Jacobian at 0 says; leave is_constant out for a nonlinear term"
            )
        return J

    def force(self, u: State, t: float) -> Array:
        if self.is_constant:
            return self._constant_matrix @ u.coefficients
        return self._users_force(u.coefficients, t)

    def jacobian(self, u: State, t: float) -> Operator:
        return (
            self._constant_matrix if self.is_constant else self._users_jacobian(u.coefficients, t)
        )

    def mean_matrix(
        self, states: Sequence[State], times: Sequence[float], shares: Array
    ) -> Operator:
        mean = shares @ np.array([u.coefficients for u in states])
        return self.jacobian(State(mean), float(shares @ times))

    def reactions(self, u: State, t: float, flux: ConsistentFlux) -> Array:
        return np.asarray(flux.of_nodal(self.entities) @ self.force(u, t))

    def load(self, flux: ConsistentFlux, *, scans: Scans | None = None) -> LoadVector:
        """Minus the force at ``u = 0``."""
        zero = np.zeros(self._size)
        if not self._force_depends_on_time:
            shape = -self._users_force(zero, 0.0)
            parts = [[NodalLoad(self.entities, shape)]]
            return LoadVector(Forcing(shape[None], [Constant(1.0)]), parts, NO_ROWS)
        rows = flux.rows_reached_from(self.entities)
        to_outputs = flux.of_nodal(self.entities)[rows]

        def sampled(times: Sequence[float], scans: Scans | None) -> Samples:
            vectors = -np.array([self._users_force(zero, t) for t in times])
            if not np.isfinite(vectors).all():
                raise ValueError(f"{self._name}.force is NaN or infinite near t = {times[0]:g}")
            return Samples(vectors, (to_outputs @ vectors.T).T)

        forcing = Forcing(np.empty((0, self._size)), [], [sampled], [self._breakpoints])
        return LoadVector(forcing, [], rows)

    @property
    def indicators(self) -> list[Scannable]:
        return [self._breakpoints]

    def growth_diagonal(self, u: State, t: float) -> Array | float:
        return gershgorin_excess(self.jacobian(u, t))


class UserStorage(UserTerm):
    """The heat that a user's term stores. If the term is constant, that is a matrix times ``u``."""

    def __init__(self, term: Any, space: Space) -> None:
        super().__init__(term, space)
        self.depends_on_time = False

    def _users_force(self, u: Array, t: float) -> Array:
        return checked_vector(self._term.storage(u.copy()), f"{self._name}.storage", self._size)

    def _users_jacobian(self, u: Array, t: float) -> Operator:
        matrix = self._term.storage_jacobian(u.copy())
        return checked_matrix(matrix, f"{self._name}.storage_jacobian", self._size)

    def heat(self, u: State) -> NodalLoad:
        """The stored heat, as the load that the next slab starts with."""
        return NodalLoad(self.entities, self.force(u, 0))
