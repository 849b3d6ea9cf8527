"""How a stepper solves one slab: by the slab inverse if it is linear, else by Newton's method."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from stops.core.arrays import Array, divide
from stops.core.ranges import Ranges
from stops.operators.base import Operator
from stops.operators.partitioned import partition_of
from stops.operators.traits import has_positive_diagonal, is_stored
from stops.solvers.inverse import invert
from stops.solvers.nonlinear.iteration import NewtonLimits
from stops.solvers.options import InverseOptions
from stops.solvers.shifted import Automatic
from stops.spacetime.blocks import Blocks, fastest_time
from stops.spacetime.evolution import Inadmissible, InitialCondition, System
from stops.spacetime.nonlinear.defect import law_defect
from stops.spacetime.nonlinear.residual import SlabEquations
from stops.spacetime.nonlinear.slab_newton import ErrorUnits, NoSolution, SlabNewton, SlabSolution
from stops.spacetime.nonlinear.stopping import allowed_by_rtol
from stops.spacetime.problem import SlabData
from stops.spacetime.slab import Slab, TimeMatrices, extrapolations
from stops.spacetime.slab_cache import SlabCache
from stops.spacetime.system import Pencil, SlabOperator
from stops.spacetime.tolerance import LAW_SHARE, NEWTON_SHARE, ErrorControl, ErrorNorm

MASS_RTOL = 1e-10  # where the mass matrix is inverted by iteration
#: An implicit Euler step that is so short makes a state consistent: what has no mass follows the
#: rest. For a linear system it is a share of the fastest time, for others at most that of a slab.
LINEAR_INITIALISATION = 1e-8
NONLINEAR_INITIALISATION = 1e-5
INITIALISATION_RATIO = 256  # between the lengths of such steps, so that attempts share factors

FIXED_STEP_LIMITS = NewtonLimits(maxiter=100, ends_on_a_step=True)
#: After a failure within these, a chosen slab is shortened, and a given one starts from a constant.
TRIAL_LIMITS = NewtonLimits(maxiter=25, shortest_step=0.02, ends_on_a_step=True)
REINITIALISE_FROM = 3  # attempts at one time, from which the state may be inconsistent
#: In a preconditioner, solves that iterate stop early. So products may be mere differences.
INEXACT_SOLVES = Automatic(rtol=1e-2, sweeps_once=True)
SUDDEN_SHARE = 0.01  # of the range: without a tolerance, fixed values that change by more jump
SAME_STORAGE = 1e-12  # relative: within this, a state has the storage that a slab starts with
LAW_SAFETY = 4  # the defect of a law is only estimated, and later slabs never make it good


class SlabSolver(Protocol):
    """It solves the slabs of one system. All but the first two are about the slab solved last."""

    def restart(self, initial: InitialCondition) -> None:
        """Let the next slab start from this."""

    def reset(self, before: Array, after: Array) -> None:
        """Let it start from another state than the present one."""

    def solve(self, data: SlabData, guess: Array | None) -> tuple[Array, int]:
        """The unknowns, with a row for each time function, and the number of Newton's steps."""

    def jump(self) -> Array:
        """The jump of the unknowns at the start, from the consistent state before it."""

    def response(self, force: Array) -> Array:
        """The change that a constant, condensed force makes at the end."""

    def smooth(self, error: Array) -> Array:
        """About what is left at the end of an error that is spread over the slab."""

    def response_to_shape(self, j: int) -> Array:
        """The ``response`` to one of the load's shapes."""

    def law_error(self, norm: ErrorNorm) -> float:
        """The error from what the laws do between the points at which they were evaluated."""

    def accept(self) -> None:
        """Let the next slab start from the end of this one."""


def _end_response(slab_inverse: Operator, slab: Slab, force: Array) -> Array:
    """The change at a slab's end that a constant force makes."""
    load = np.outer(slab.length * slab.rule().tests.sum(axis=1), force)
    return np.asarray((slab_inverse @ load.ravel()).reshape(load.shape)[-1])


def consistent_mass_inverse(pencil: Pencil, blocks: Blocks) -> Operator:
    """``M⁻¹``. Unknowns without mass get the values that the others force on them."""
    M, K = pencil
    if not has_positive_diagonal(M) or _has_block_without_mass(M):
        M = M + LINEAR_INITIALISATION * fastest_time(M.diagonal(), K.diagonal(), blocks) * K
    return invert(M, InverseOptions(rtol=MASS_RTOL))


def _has_block_without_mass(M: Operator) -> bool:
    grid = partition_of(M)
    return grid is not None and not (grid.has_diagonal and M.diagonal().all())


class _Factorised(NamedTuple):
    """What is kept for slabs of one length."""

    inverse: Operator
    matrices: TimeMatrices
    responses: dict[int, Array]


class LinearSlabSolver:
    """One product with the inverse of ``K_t ⊗ M + M_t ⊗ K`` for each slab."""

    def __init__(self, system: System, options: InverseOptions) -> None:
        self._system = system
        self._options = options
        self._lift = None if system.fixed_values.is_zero else system.lift
        self._mass_inverse = consistent_mass_inverse(system.pencil, system.free_blocks)
        self._cache = SlabCache[_Factorised](system.pencil.size)

    def restart(self, initial: InitialCondition) -> None:
        self._storage = self._system.constraints.condense(initial.storage)

    def reset(self, before: Array, after: Array) -> None:
        change = self._system.storage(after - before)
        self._storage = self._storage + self._system.constraints.condense(change)

    def solve(self, data: SlabData, guess: Array | None) -> tuple[Array, int]:
        self._data = data
        self._factorised = self._cache.get(data.slab) or self._factorise(data.slab)
        load = data.load.copy()
        load[0] += self._storage
        if self._lift is not None:
            K_t, M_t = self._factorised.matrices
            g = data.record.fixed
            self._fixed_storage = (self._lift.M @ g.T).T
            load -= K_t @ self._fixed_storage + M_t @ (self._lift.K @ g.T).T
        self._x = (self._factorised.inverse @ load.ravel()).reshape(load.shape)
        return self._x, 0

    def _factorise(self, slab: Slab) -> _Factorised:
        inverse = invert(SlabOperator(slab, self._system.pencil), self._options)
        return self._cache.put(slab, _Factorised(inverse, slab.matrices(), {}))

    def _storage_at(self, function: int) -> Array:
        """The storage of the slab's first or last coefficients, which are its values there."""
        storage: Array = self._system.pencil.M @ self._x[function]
        return storage if self._lift is None else storage + self._fixed_storage[function]

    def jump(self) -> Array:
        return self._mass_inverse @ (self._storage_at(0) - self._storage)

    def response(self, force: Array) -> Array:
        return _end_response(self._factorised.inverse, self._data.slab, force)

    def smooth(self, error: Array) -> Array:
        return self.response(self._system.pencil.M @ error / self._data.slab.length)

    def response_to_shape(self, j: int) -> Array:
        responses = self._factorised.responses
        if j not in responses:
            responses[j] = self.response(self._system.load_shapes[j]).copy()
        return responses[j]

    def law_error(self, norm: ErrorNorm) -> float:
        return 0

    def accept(self) -> None:
        self._storage = self._storage_at(-1)


def _allowed_in_newton(
    options: InverseOptions, control: ErrorControl | None, ranges: Ranges
) -> Array:
    if control is None:
        return allowed_by_rtol(options.rtol_or_default, ranges)
    allowed: Array = NEWTON_SHARE * control.tightening * control.slack * control.allowed(ranges)
    if options.rtol is None:
        return allowed
    return np.asarray(np.minimum(allowed, allowed_by_rtol(options.rtol, ranges)))


class NewtonSlabSolver:
    """Newton's method from the extrapolated state. Without a ``control`` it may not give up.

    The ``algebraic`` unknowns may be the multipliers of constraints, which are of index 2.
    """

    def __init__(
        self,
        system: System,
        options: InverseOptions,
        control: ErrorControl | None,
        algebraic: Array,
    ) -> None:
        self._system = system
        self._control = control
        self._algebraic = algebraic
        shares_factors = control is not None
        inexact = replace(options, approximate=True, shifted=options.shifted or INEXACT_SOLVES)
        allowed = partial(_allowed_in_newton, options, control)
        self._newton = SlabNewton(system, inexact, allowed, shares_factors, starts_simplified=True)

    def restart(self, initial: InitialCondition) -> None:
        self._storage = initial.storage
        self._state = initial.state
        #: The slab that has ended here, with its unknowns.
        self._before: tuple[Slab, Array] | None = None
        #: That of the Taylor polynomial which was the best guess for that slab.
        self._guess_degree = 1
        self._attempts = 0
        self._has_failed = False

    def reset(self, before: Array, after: Array) -> None:
        change = self._system.storage(after) - self._system.storage(before)
        self.restart(InitialCondition(self._storage + change, after))

    @property
    def _last_unknowns(self) -> Array:
        return self._system.constraints.unknowns_of(self._state)

    def solve(self, data: SlabData, guess: Array | None) -> tuple[Array, int]:
        self._attempts += 1
        self._data = data
        self._equations = SlabEquations.of(data)
        self._consistent: SlabSolution | None = None
        try:
            if guess is not None:
                self._found = self._newton.solve(
                    self._equations, self._storage, guess, FIXED_STEP_LIMITS, self._units
                )
            elif self._control is None:
                self._found = self._solve_given()
            else:
                self._found = self._solve_adaptive()
        except NoSolution:
            self._has_failed = True
            raise
        return self._found.unknowns, self._found.steps

    def _solve_given(self) -> SlabSolution:
        equations = self._equations
        if self._before is not None:
            guess = self._consistent_guess(self._guess())
            with suppress(NoSolution):
                return self._newton.solve(equations, self._storage, guess, TRIAL_LIMITS)
        guess = self._consistent_guess(self._last_unknowns)
        return self._newton.continuation(equations, self._storage, guess, FIXED_STEP_LIMITS)

    def _solve_adaptive(self) -> SlabSolution:
        """After a jump of the fixed values no slab is easy, however short, so Newton persists."""
        solve = partial(self._newton.solve, self._equations, units=self._units)
        if self._attempts >= REINITIALISE_FROM and self._fixed_values_jump():
            return solve(self._storage, self._consistent_unknowns(), FIXED_STEP_LIMITS)
        if len(self._algebraic) and self._is_suspect:
            return solve(self._consistent_storage(), self._guess(), TRIAL_LIMITS)
        return solve(self._storage, self._consistent_guess(self._guess()), TRIAL_LIMITS)

    def _consistent_guess(self, guess: Array) -> Array:
        """A block that lags behind its data would mislead the laws of the others."""
        if len(self._system.blocks) > 1 and (self._is_suspect or self._fixed_values_jump()):
            return np.asarray(guess + (self._consistent_unknowns() - self._last_unknowns))
        return guess

    @property
    def _units(self) -> ErrorUnits:
        units = 1 if self._control is None else self._control.units(self._state)
        if isinstance(units, np.ndarray):
            units = self._system.constraints.unknowns_of(units)
        return ErrorUnits(units, units)

    @property
    def _is_suspect(self) -> bool:
        """Whether the last state may not be one from which the equations go on smoothly."""
        return self._before is None or self._attempts >= REINITIALISE_FROM

    def _guess(self) -> Array:
        """A Taylor polynomial of the slab before, or a constant if a slab has failed here."""
        if self._before is None or self._has_failed:
            return self._last_unknowns
        guesses = self._extrapolations()
        return np.asarray(guesses[min(self._guess_degree, len(guesses) - 1)])

    def _extrapolations(self) -> Array:
        assert self._before is not None
        earlier, X = self._before
        slab = self._data.slab
        ratio = slab.length / earlier.length
        return np.asarray(extrapolations(earlier.basis, slab.basis, ratio) @ X)

    def _fixed_values_jump(self) -> bool:
        system = self._system
        if not len(system.constraints.fixed):
            return False
        jump = self._equations.fixed[0] - self._state[system.constraints.fixed]
        if self._control is None:
            allowed = SUDDEN_SHARE * system.blocks.ranges(self._state).width
        else:
            allowed = self._control.allowed()
        return bool((system.fixed_blocks.max_norms(jump) > allowed).any())

    def _consistent_unknowns(self) -> Array:
        """The unknowns just after the slab's start."""
        if self._is_consistent():
            return self._last_unknowns
        if self._consistent is None:
            self._consistent = self._initialisation_step(self._storage, self._last_unknowns)
        return np.asarray(self._consistent.unknowns[0])

    def _is_consistent(self) -> bool:
        """Whether all unknowns have mass, and the last state has the right storage and data."""
        if len(self._algebraic) or self._fixed_values_jump():
            return False
        constant = np.tile(self._last_unknowns, self._data.slab.size)
        M = self._newton.preconditioner(self._equations, constant).M
        if not is_stored(M) or not M.diagonal().all():
            return False
        with suppress(Inadmissible):
            storage = self._system.storage(self._state)
            return bool(np.allclose(storage, self._storage, rtol=SAME_STORAGE, atol=0))
        return False

    def _consistent_storage(self) -> Array:
        """That of the nearest state that meets the constraints, which an impulse would bring about.

        A second step shows how much of the first one's change is only the passing of time.
        """
        x = self._consistent_unknowns()
        assert self._consistent is not None
        first = self._consistent.end_storage
        second = self._initialisation_step(first, x).end_storage
        return np.asarray(2 * first - second)

    def _initialisation_step(self, storage: Array, guess: Array) -> SlabSolution:
        """A very short step of implicit Euler, with the data of the slab's start."""
        interval = self._data.interval
        t = interval.inside(0, interval.breaks)[0]
        longest = NONLINEAR_INITIALISATION * interval.duration
        exponent = math.floor(math.log(longest, INITIALISATION_RATIO))
        length = float(INITIALISATION_RATIO) ** exponent
        equations = self._equations.consistent_initialisation(t, length)
        units = self._units
        if len(self._algebraic):  # a multiplier's error counts by its impulse
            of_unknowns = np.full(len(guess), 1.0) * units.of_unknowns
            of_unknowns[self._algebraic] *= interval.duration / length
            units = units._replace(of_unknowns=of_unknowns)
        return self._newton.solve(equations, storage, guess, FIXED_STEP_LIMITS, units)

    def jump(self) -> Array:
        X = self._found.unknowns
        if not (self._is_suspect or self._fixed_values_jump()):
            return np.asarray(X[0] - self._last_unknowns)
        jump: Array = X[0] - self._consistent_unknowns()
        # A multiplier has no value before the slab, so its highest Legendre term stands in.
        degree = len(X) - 1
        (difference,) = np.diff(X[:, self._algebraic], degree, axis=0)
        jump[self._algebraic] = difference / math.comb(2 * degree, degree) if degree else 0
        return jump

    def response(self, force: Array) -> Array:
        inverse = self._newton.preconditioner(self._equations, self._found.unknowns).lagged.op
        return _end_response(inverse, self._data.slab, force)

    def smooth(self, error: Array) -> Array:
        M = self._newton.preconditioner(self._equations, self._found.unknowns).M
        return self.response(M @ error / self._data.slab.length)

    def response_to_shape(self, j: int) -> Array:
        return self.response(self._system.load_shapes[j])

    def law_error(self, norm: ErrorNorm) -> float:
        assert self._control is not None
        U = self._equations.expand(self._found.unknowns)
        seen = self._control.ranges_seen | self._system.blocks.ranges(U)
        shares = divide(self._control.allowed(seen), seen.width)
        negligible = LAW_SHARE * min(shares[seen.width > 0], default=0)
        interval = self._data.interval
        start, end = interval.inside(0, interval.breaks)
        defect = law_defect(self._data.system, U, start, end, self._data.scans, negligible)
        if defect is None:
            return 0
        return LAW_SAFETY * norm(self.response(self._system.constraints.condense(defect)))

    def accept(self) -> None:
        slab = self._data.slab
        x = self._found.unknowns
        if self._before is not None:
            self._guess_degree = int(abs(self._extrapolations() - x).sum(axis=(1, 2)).argmin())
        self._storage = self._found.end_storage
        self._state = self._system.constraints.expand(x[-1], self._equations.fixed[-1])
        self._before = slab, x
        self._attempts = 0
        self._has_failed = False
