"""One slab of a linear evolution, with an estimate of its error: in full, or in a small basis.

The estimate has two parts. The jump of ``u`` at the slab's start tells how well a polynomial
follows the solution. The data's distance from a polynomial tells what the slab never saw, and is
turned into a change of ``u`` by one more solve.
"""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.solvers.inverse import invert
from stops.solvers.options import InverseOptions
from stops.spacetime.accuracy import max_norm, range_of
from stops.spacetime.control import Attempt
from stops.spacetime.cylinder import Cylinder
from stops.spacetime.data_errors import DataErrors, unseen_in_profiles
from stops.spacetime.drive import Drive, Profiles
from stops.spacetime.forcing import amplitude_samples
from stops.spacetime.free_rows import FreeRows
from stops.spacetime.methods.cost_model import has_positive_diagonal
from stops.spacetime.reduction.basis import MonitoredDofs
from stops.spacetime.slab import Slab
from stops.spacetime.system import Pencil, SlabOperator
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.trajectory import SlabRecord

KEPT_UNKNOWNS = 500_000  # in space, summed over the slab lengths whose factors are kept
FEWEST_KEPT = 3  # lengths: enough for the present one, its half and its double
MOST_KEPT = 64
MASS_RTOL = 1e-10  # where the mass matrix is inverted by iteration
INSTANT = 1e-8  # of the fastest time: in so long, what has no mass follows the rest


class Solved(NamedTuple):
    """A slab's unknowns, with a row for each time function."""

    given: int
    free: Array
    record: SlabRecord
    steps: int = 0  # of Newton's method


class Passed(NamedTuple):
    """What a slab leaves behind in a small basis, by mode."""

    storage: Array
    jump: Array


class _Trial(NamedTuple):
    """A slab's free unknowns, and the jump at their start."""

    free: Array
    jump: Array


class _SlabSolver:
    """Slabs of any length for one pencil. ``view`` turns its unknowns into values of ``u``."""

    def __init__(
        self,
        pencil: Pencil,
        lift: Pencil | None,
        options: InverseOptions,
        view: Callable[[Array], Array],
    ) -> None:
        self.pencil = pencil
        self.lift = lift
        self.view = view
        self.mass_inverse = mass_inverse(pencil)
        kept = kept_lengths(pencil.size)
        self.inverse = lru_cache(kept)(lambda slab: invert(SlabOperator(slab, pencil), options))
        self.lifting = lru_cache(MOST_KEPT)(SlabOperator)

    def trial(self, slab: Slab, load: Array, fixed: Array, storage: Array) -> _Trial:
        """The jump is measured from the projection of the storage that the slab starts with."""
        load = load.copy()
        load[0] += storage
        if self.lift is not None:
            load -= (self.lifting(slab, self.lift) @ fixed.ravel()).reshape(load.shape)
            storage = storage - self.lift.M @ fixed[0]
        free = (self.inverse(slab) @ load.ravel()).reshape(load.shape)
        return _Trial(free, self.mass_inverse @ (self.pencil.M @ free[0] - storage))

    def response(self, slab: Slab, force: Array) -> float:
        """The largest change that a constant force makes within the slab."""
        load = steady_load(slab, force)
        end = (self.inverse(slab) @ load.ravel()).reshape(load.shape)[-1]
        return max_norm(self.view(end))


class FullStepper:
    """The stepper that solves each slab in the whole space."""

    def __init__(
        self,
        cylinder: Cylinder,
        profiles_of: Callable[[Drive], Profiles],
        options: InverseOptions,
        storage: Array,
    ) -> None:
        self.cylinder = cylinder
        self.data = DataErrors(profiles_of, cylinder.points)
        self.options = options
        self.first_storage = storage
        self.last: Solved | None = None
        self.solver = cache(self._solver)
        self.coupling = cache(cylinder.coupling)

    def _solver(self, equations: FreeRows) -> _SlabSolver:
        lift = None if equations.fixed_values.is_zero else equations.lift
        return _SlabSolver(equations.pencil, lift, self.options, _as_it_is)

    def attempt(self, given: int, single: TimeSlabs) -> Attempt[Solved]:
        equations = self.cylinder.equations[given]
        solver = self.solver(equations)
        slab = single.slabs[0]
        data = self.data.on_slab(equations, single)
        fixed = data.record.fixed
        free, jump = solver.trial(slab, data.load, fixed, self._storage_for(equations))
        unseen = self.data.unseen(equations, single, data, partial(solver.response, slab))
        worst = int(equations.numbering.free[abs(jump).argmax()]) if len(jump) else None
        extent = range_of(free[-1]) | range_of(fixed[-1])
        return Attempt(max_norm(jump) + unseen, worst, extent, Solved(given, free, data.record))

    def accept(self, outcome: Solved) -> None:
        self.last = outcome

    def jump_in(self, given: int, single: TimeSlabs) -> float | None:
        return self.data.jump_in(self.cylinder.equations[given], single)

    def _storage_for(self, equations: FreeRows) -> Array:
        if self.last is None:
            return self.first_storage
        earlier = self.cylinder.equations[self.last.given]
        storage: Array = self.coupling(earlier, equations, fixed=False) @ self.last.free[-1]
        if not equations.fixed_values.is_zero:
            storage += self.coupling(earlier, equations, fixed=True) @ self.last.record.fixed[-1]
        return storage


class ReducedStepper:
    """The stepper for separable data in a basis that is given, where a new length costs nothing.

    Its fixed unknowns are the amplitudes of the fixed values. It sees only the watched unknowns.
    """

    def __init__(
        self, equations: FreeRows, profiles: Profiles, watched: MonitoredDofs, storage: Array
    ) -> None:
        self.basis = watched.basis
        self.modes = self.basis.modes()
        self.seen: Array = self.modes.Q.T @ watched.entries()
        self.profiles = profiles
        self.fixed_shapes = equations.fixed_values.shapes
        self.storage = self._tested(storage)
        #: For each accepted slab, its jump as a combination of the basis.
        self.jumps: list[Array] = []
        lift = None
        if len(self.fixed_shapes):
            lift = Pencil(*(Matrix(self._tested(A @ self.fixed_shapes.T)) for A in equations.lift))
        self.shapes = self._tested(equations.free_shapes.T).T
        self.solver = _SlabSolver(self.modes.pencil, lift, InverseOptions(), self._expanded)
        self.response_to_shape = cache(lambda slab, j: self.solver.response(slab, self.shapes[j]))

    def _tested(self, loads: Array) -> Array:
        return np.asarray(self.modes.Q.T @ (self.basis.V @ loads))

    def _expanded(self, by_mode: Array) -> Array:
        return np.asarray(by_mode @ self.seen)

    def attempt(self, given: int, single: TimeSlabs) -> Attempt[Passed]:
        slab = single.slabs[0]
        rule = slab.rule()
        amplitudes = amplitude_samples(self.profiles.of_forcing, single, None)
        load = slab.length * rule.tests @ amplitudes @ self.shapes
        fixed = rule.projection @ amplitude_samples(self.profiles.of_fixed_values, single, None)
        free, jump = self.solver.trial(slab, load, fixed, self.storage)
        response_to = partial(self.response_to_shape, slab)
        unseen = unseen_in_profiles(single, self.profiles, response_to, self.fixed_shapes)
        extent = range_of(self._expanded(free[-1])) | range_of(fixed[-1] @ self.fixed_shapes)
        lift = self.solver.lift
        storage = free[-1] if lift is None else free[-1] + lift.M @ fixed[-1]
        return Attempt(max_norm(self._expanded(jump)) + unseen, None, extent, Passed(storage, jump))

    def accept(self, outcome: Passed) -> None:
        self.storage = outcome.storage
        self.jumps.append(self.modes.Q @ outcome.jump)

    def jump_in(self, given: int, single: TimeSlabs) -> None:
        """The jumps of separable data are known beforehand."""


def kept_lengths(size: int) -> int:
    """For how many slab lengths the factors of so many unknowns are kept."""
    return int(np.clip(KEPT_UNKNOWNS // max(size, 1), FEWEST_KEPT, MOST_KEPT))


def steady_load(slab: Slab, force: Array) -> Array:
    """The load of a constant force, with a row for each time function."""
    return np.outer(slab.length * slab.rule().tests.sum(axis=1), force)


def mass_inverse(pencil: Pencil) -> Operator:
    """``M⁻¹``. Unknowns without mass get the values that the others force on them."""
    M, K = pencil
    if not has_positive_diagonal(M):
        M = M + INSTANT * abs(M.diagonal()).sum() / abs(K.diagonal()).sum() * K
    return invert(M, InverseOptions(rtol=MASS_RTOL))


def _as_it_is(values: Array) -> Array:
    return values
