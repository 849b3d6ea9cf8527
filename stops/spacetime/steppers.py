"""One slab of a linear evolution, with an estimate of its error: in full, or in a small basis.

The estimate has two parts. The jump of ``u`` at the slab's start tells how well a polynomial
follows the solution. The data's distance from a polynomial tells what the slab never saw, and is
turned into a change of ``u`` by one more solve.
"""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.solvers.options import InverseOptions
from stops.solvers.rules import invert
from stops.spacetime.accuracy import extent_of
from stops.spacetime.control import Attempt
from stops.spacetime.costs import has_positive_diagonal
from stops.spacetime.cylinder import Cylinder
from stops.spacetime.forcing import Forcing, amplitude_samples
from stops.spacetime.free_rows import FreeRows, Profiles
from stops.spacetime.jumps import jump_between
from stops.spacetime.profile import Profile
from stops.spacetime.pulses import listening
from stops.spacetime.reduced_basis import ReducedBasis
from stops.spacetime.slab import Slab
from stops.spacetime.system import Pencil, SlabOperator
from stops.spacetime.timeline import Timeline
from stops.spacetime.trajectory import SlabRecord

KEPT_UNKNOWNS = 500_000  # in space, summed over the slab lengths whose factors are kept
FEWEST_KEPT = 3
MOST_KEPT = 64
ROUGH = 0.05  # of sampled data's size: a larger miss is a jump
ROUGH_WEIGHT = 20  # no later slab undoes the error of a jump, so many must fit into one tolerance
MASS_RTOL = 1e-10  # where the mass matrix is inverted by iteration
INSTANT = 1e-8  # of the fastest time: in so long, what has no mass follows the rest


class Solved(NamedTuple):
    """A slab's unknowns, with a row for each time function."""

    given: int
    free: Array
    record: SlabRecord


class _Trial(NamedTuple):
    """A slab's free unknowns, and the jump at their start."""

    free: Array
    jump: Array


class _SlabSolver:
    """Slabs of any length for one pencil."""

    def __init__(
        self,
        pencil: Pencil,
        lift: Pencil | None,
        shapes: Array,
        options: InverseOptions,
        view: Callable[[Array], Array],
    ) -> None:
        self.pencil = pencil
        self.lift = lift
        self.shapes = shapes
        self.view = view
        self.mass_inverse = mass_inverse(pencil)
        kept = int(np.clip(KEPT_UNKNOWNS // max(pencil.size, 1), FEWEST_KEPT, MOST_KEPT))
        self.inverse = lru_cache(kept)(lambda slab: invert(SlabOperator(slab, pencil), options))
        self.lifting = lru_cache(MOST_KEPT)(SlabOperator)
        self.response_to_shape = cache(lambda slab, j: self.response(slab, shapes[j]))

    def trial(self, slab: Slab, load: Array, fixed: Array, storage: Array) -> _Trial:
        """The jump is measured from the projection of the storage that the slab starts with."""
        load = load.copy()
        load[0] += storage
        if self.lift is not None:
            load -= (self.lifting(slab, self.lift) @ fixed.ravel()).reshape(load.shape)
            storage = storage - self.lift.M @ fixed[0]
        free = (self.inverse(slab) @ load.ravel()).reshape(load.shape)
        return _Trial(free, self.view(self.mass_inverse @ (self.pencil.M @ free[0] - storage)))

    def response(self, slab: Slab, force: Array) -> float:
        """The largest change that a constant force makes within the slab."""
        load = np.outer(slab.length * slab.rule().tests.sum(axis=1), force)
        end = (self.inverse(slab) @ load.ravel()).reshape(load.shape)[-1]
        return _largest(self.view(end))

    def unseen(self, single: Timeline, profiles: Profiles, fixed_sizes: Array) -> float:
        """The error that comes of the separable data not being polynomials."""
        slab = single.slabs[0]
        in_forcing = _misses(profiles.of_forcing, single)
        by_forcing = sum(
            miss * self.response_to_shape(slab, j) for j, miss in enumerate(in_forcing) if miss
        )
        return float(by_forcing + _misses(profiles.of_fixed_values, single) @ fixed_sizes)


class FullStepper:
    """The stepper that solves each slab in the whole space."""

    def __init__(
        self,
        cylinder: Cylinder,
        profiles_of: Callable[[FreeRows], Profiles],
        options: InverseOptions,
        storage: Array,
    ) -> None:
        self.cylinder = cylinder
        self.profiles_of = profiles_of
        self.options = options
        self.first_storage = storage
        self.last: Solved | None = None
        self.pulses: list[float] = []
        self.solver = cache(self._solver)
        self.coupling = cache(cylinder.coupling)

    def _solver(self, equations: FreeRows) -> _SlabSolver:
        lift = None if equations.fixed_values.is_zero else equations.lift
        return _SlabSolver(equations.pencil, lift, equations.free_shapes, self.options, _as_it_is)

    def attempt(self, given: int, single: Timeline) -> Attempt[Solved]:
        with listening(self.pulses):
            return self._attempt(given, single)

    def _attempt(self, given: int, single: Timeline) -> Attempt[Solved]:
        equations = self.cylinder.equations[given]
        solver = self.solver(equations)
        slab = single.slabs[0]
        profiles = self.profiles_of(equations)
        data = equations.on_slab(single, profiles, self.cylinder.points)
        fixed = data.record.fixed
        free, jump = solver.trial(slab, data.load, fixed, self._storage_for(equations))

        error = _largest(jump) + solver.unseen(single, profiles, _sizes(equations.fixed_values))
        if equations.forcing.sampled:
            miss = self._miss(equations.forcing, data.sampled_forcing, single)
            error += solver.response(slab, miss[equations.numbering.free])
        if equations.fixed_values.sampled:
            miss = self._miss(equations.fixed_values, data.sampled_fixed_values, single)
            error += _largest(miss)
        worst = int(equations.numbering.free[abs(jump).argmax()]) if len(jump) else None
        extent = extent_of(free[-1]) | extent_of(fixed[-1])
        return Attempt(error, worst, extent, Solved(given, free, data.record))

    def accept(self, outcome: Solved) -> None:
        self.last = outcome

    def jump_in(self, given: int, single: Timeline) -> float | None:
        equations = self.cylinder.equations[given]
        start, end = single.inside(0, single.breaks)
        with listening(self.pulses):
            for forcing in (equations.fixed_values, equations.forcing):
                jump = jump_between(forcing.sampled_at, start, end) if forcing.sampled else None
                if jump is not None:
                    return jump
        return None

    def _storage_for(self, equations: FreeRows) -> Array:
        if self.last is None:
            return self.first_storage
        earlier = self.cylinder.equations[self.last.given]
        storage: Array = self.coupling(earlier, equations, fixed=False) @ self.last.free[-1]
        if not equations.fixed_values.is_zero:
            storage += self.coupling(earlier, equations, fixed=True) @ self.last.record.fixed[-1]
        return storage

    def _miss(self, forcing: Forcing, samples: Array, single: Timeline) -> Array:
        """How far sampled data are from their polynomial, at the ends and at known pulses."""
        start, end = single.breaks
        self.pulses[:] = [t for t in self.pulses if t > start]
        times = single.inside(0, single.breaks)
        true = forcing.sampled_at(times)
        pulses = sorted(t for t in self.pulses if t < end)
        if pulses:
            times = [*times, *pulses]
            true = np.vstack([true, forcing.sampled_at(pulses)])
        (moments,) = single.locate(times)
        polynomial = moments.weights @ single.slabs[0].rule(self.cylinder.points).projection
        miss: Array = max(true - polynomial @ samples, key=_largest)
        is_rough = _largest(miss) > ROUGH * max(_largest(true), _largest(samples))
        return ROUGH_WEIGHT * miss if is_rough else miss


class ReducedStepper:
    """The stepper for separable data in a basis that is given, where a new length costs nothing.

    Its fixed unknowns are the amplitudes of the fixed values.
    """

    def __init__(
        self, equations: FreeRows, profiles: Profiles, basis: ReducedBasis, storage: Array
    ) -> None:
        modes = basis.modes()
        self.vectors: Array = modes.Q.T @ basis.V
        self.profiles = profiles
        self.fixed_shapes = equations.fixed_values.shapes
        self.fixed_sizes = _sizes(equations.fixed_values)
        self.storage: Array = self.vectors @ storage
        lift = None
        if len(self.fixed_shapes):
            lift = Pencil(*(self._reduced(A) for A in equations.lift))
        shapes = equations.free_shapes @ self.vectors.T
        self.solver = _SlabSolver(modes.pencil, lift, shapes, InverseOptions(), self._expanded)

    def _reduced(self, lifting: Operator) -> Operator:
        return Matrix(self.vectors @ (lifting @ self.fixed_shapes.T))

    def _expanded(self, by_mode: Array) -> Array:
        return np.asarray(by_mode @ self.vectors)

    def attempt(self, given: int, single: Timeline) -> Attempt[Array]:
        slab = single.slabs[0]
        rule = slab.rule()
        amplitudes = amplitude_samples(self.profiles.of_forcing, single, None)
        load = slab.length * rule.tests @ amplitudes @ self.solver.shapes
        fixed = rule.projection @ amplitude_samples(self.profiles.of_fixed_values, single, None)
        free, jump = self.solver.trial(slab, load, fixed, self.storage)
        error = _largest(jump) + self.solver.unseen(single, self.profiles, self.fixed_sizes)
        extent = extent_of(self._expanded(free[-1])) | extent_of(fixed[-1] @ self.fixed_shapes)
        lift = self.solver.lift
        storage = free[-1] if lift is None else free[-1] + lift.M @ fixed[-1]
        return Attempt(error, None, extent, storage)

    def accept(self, outcome: Array) -> None:
        self.storage = outcome

    def jump_in(self, given: int, single: Timeline) -> None:
        """The jumps of separable data are known beforehand."""


def mass_inverse(pencil: Pencil) -> Operator:
    """``M⁻¹``. Unknowns without mass get the values that the others force on them."""
    M, K = pencil
    if not has_positive_diagonal(M):
        M = M + INSTANT * abs(M.diagonal()).sum() / abs(K.diagonal()).sum() * K
    return invert(M, InverseOptions(rtol=MASS_RTOL))


def _misses(profiles: Sequence[Profile], single: Timeline) -> Array:
    """For each profile, its distance from the polynomials of a slab."""
    degree = single.slabs[0].degree
    return np.array([profile.miss(single.breaks, degree) for profile in profiles])


def _sizes(forcing: Forcing) -> Array:
    return np.asarray(abs(forcing.shapes).max(axis=1, initial=0))


def _largest(values: Array) -> float:
    return float(abs(values).max(initial=0))


def _as_it_is(values: Array) -> Array:
    return values
