"""The state in which a system comes to rest."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import real_numbers
from stops.core.arrays import Array
from stops.operators.algebra import scalar_times
from stops.operators.base import Operator
from stops.operators.real_form import to_complex
from stops.operators.traits import is_exact, is_symmetric
from stops.parallel.communicator import Communicator
from stops.solvers.inverse import invert
from stops.solvers.krylov.gmres import gmres
from stops.solvers.krylov.iterative_inverse import checked_inverse
from stops.solvers.options import RTOL, InverseOptions
from stops.solvers.result import ConvergenceError
from stops.solvers.shifted import as_shifted_solver
from stops.spacetime.accuracy import max_norm
from stops.spacetime.blocks import fastest_time
from stops.spacetime.data.time_factors import Scans, moment_of
from stops.spacetime.evolution import Evolution, InitialCondition, System
from stops.spacetime.methods.options import solve_options
from stops.spacetime.nonlinear.pseudo_transient import pseudo_transient, require_balanced
from stops.spacetime.nonlinear.residual import SlabEquations
from stops.spacetime.stability import require_stable
from stops.spacetime.system import NO_LOSS, Pencil, floating_parts
from stops.spacetime.user_systems import UsersSystem, require_no_resets, system_and_start

SMALL_SHIFT = 1e-8  # of the fastest rate, to make K regular for a preconditioner
INVERSE_ITERATIONS = 5  # each gains the small shift over the slowest rate
STEADY_RTOL = 1e-12  # that iterations aim at unless rtol is given; the usual one must be reached


def steady_state(
    system: Evolution,
    guess: ArrayLike | InitialCondition,
    *,
    t: float = 0,
    method: str = "auto",
    rtol: float | None = None,
    workers: int | None = None,
    comm: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Array:
    """The state ``u`` with ``force(u, t) = 0`` at which a system comes to rest from a guess.

    A nonlinear system gets there by pseudo-transient continuation, so the guess need not be near.
    A part that loses nothing keeps the storage of the guess, and with a net load there is no
    steady state, which is a ``ValueError``. So is a state that is unstable.

    The options are those of :func:`evolve`. Only ``rtol``, ``workers`` and ``shifted`` have an
    effect, since the others concern slabs.

    >>> steady_state(LinearEvolution(np.eye(2), np.diag([1, 4]), [1, 2]), [0, 0])
    array([1. , 0.5])
    """
    chosen = steady_options(method, rtol, workers, comm, progress, **options)
    found = find_steady_state(system, guess, t, chosen)
    return to_complex(found.u) if found.system.is_complex else found.u


class SteadyOptions(NamedTuple):
    """The options of :func:`steady_state` that have an effect."""

    inverse: InverseOptions
    workers: int | None
    comm: Any


def steady_options(
    method: str = "auto",
    rtol: float | None = None,
    workers: int | None = None,
    comm: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> SteadyOptions:
    return SteadyOptions(solve_options(method, rtol, options).inverse, workers, comm)


class FoundState(NamedTuple):
    """A steady state, with the system that was solved for it and what is known of its data."""

    u: Array
    system: System
    scans: Scans


def find_steady_state(
    given: Evolution, guess: ArrayLike | InitialCondition, t: float, options: SteadyOptions
) -> FoundState:
    """The state is refused if it is unstable."""
    t = checked_moment(t)
    scans = moment_of(t)
    with Communicator(options.comm).solving(options.workers):
        system, start = system_and_start(given, guess, "guess", t)
        require_no_resets(system, "steady state")
        system = system.for_run(start, scans, is_endless=True)
        start = system.own_initial_condition(start)
        constraints = system.constraints
        g = system.fixed_values.at(t, scans)
        f = constraints.condense(system.load.at(t, scans))
        if system.is_linear:
            x = _solve_linear(system, f, g, start, options.inverse)
        else:
            equations = SlabEquations.implicit_euler(system, 1, t, f, g)
            x = pseudo_transient(equations, system.admissible_guess(start, t), options.inverse)
        u = constraints.expand(x, g)
        bound = system.growth_bound(u, t)
        if bound:
            pencil = constraints.condense_matrices(Pencil(*system.assemble_linearised(u, t)))
            require_stable(pencil, bound, options.inverse.shifted, "steady state")
    return FoundState(u, system, scans)


def checked_moment(t: float) -> float:
    """The time at which a steady state takes its data."""
    moment = real_numbers(t, "t")
    if moment.ndim or not np.isfinite(moment):
        raise ValueError(f"t must be one finite time, got {t!r:.60}")
    return float(moment)


def _solve_linear(
    system: System, f: Array, g: Array, guess: InitialCondition, options: InverseOptions
) -> Array:
    """The ``x`` with ``K x = f``, less the part of the fixed values."""
    M, K = system.pencil
    if not system.fixed_values.is_zero:
        f = f - system.lift.K @ g
    with_level = parts = floating_parts(system.pencil)
    if isinstance(system, UsersSystem):  # whose K may keep the sum but no level, as a Markov chain
        parts = np.unique(np.vstack([with_level, floating_parts(Pencil(M.H, K.H))]), axis=0)
    if not len(parts):
        K_inv = _shifted_inverse(system.pencil, 0, options, options.rtol or STEADY_RTOL)
        return _as_far_as_possible(lambda: K_inv @ f, options)

    shift = SMALL_SHIFT / fastest_time(M.diagonal(), K.diagonal(), system.free_blocks)
    P = _shifted_inverse(system.pencil, shift, options, None)
    resolvent = scalar_times(shift, P)
    weights = modes = parts
    if len(with_level) < len(parts):
        modes = np.array([_kernel_component(system.pencil, resolvent, M @ part) for part in parts])
    if not is_symmetric(K):
        weights = np.array([_conserved_weights(system.pencil, resolvent, part) for part in parts])
    net = weights @ f
    require_balanced(net, abs(weights) @ abs(f))

    masses = (M @ modes.T).T
    capacities = (masses * weights).sum(axis=1)
    balanced = f - net / capacities @ masses
    rtol = options.rtol or STEADY_RTOL
    x = _as_far_as_possible(lambda: gmres(K, balanced, preconditioner=P, rtol=rtol).x, options)
    storage = system.constraints.condense(guess.storage)

    def with_storage_of_parts(x: Array) -> Array:
        missing = weights @ (storage - M @ x)
        return np.asarray(x + missing / capacities @ modes)

    x = with_storage_of_parts(x)
    if isinstance(system, UsersSystem):  # whose K may have more than constants in its kernel
        kept = _kernel_component(system.pencil, resolvent, storage - M @ x)
        x = with_storage_of_parts(x + kept)
    return x


def _shifted_inverse(
    pencil: Pencil, shift: float, options: InverseOptions, rtol: float | None
) -> Operator:
    """``(K + shift M)⁻¹``, by the user's shifted solver if there is one."""
    M, K = pencil
    A = K + shift * M if shift else K
    if options.shifted is None:
        return invert(A, InverseOptions(rtol=rtol))
    A_inv = as_shifted_solver(options.shifted)(M, K, float(shift))
    return A_inv if is_exact(A_inv) else checked_inverse(A, A_inv, rtol or RTOL, None)


def _conserved_weights(pencil: Pencil, resolvent: Operator, part: Array) -> Array:
    """The ``w`` with ``w K = 0``. With a velocity they are not 1."""
    M, K = pencil
    weights = _kernel_component(Pencil(M.H, K.H), resolvent.H, M.H @ part)
    return weights / max_norm(weights)


def _kernel_component(pencil: Pencil, resolvent: Operator, storage: Array) -> Array:
    """What never decays of the state with this storage, by inverse iteration.

    The ``resolvent`` is ``s (K + sM)⁻¹``. It leaves modes slower than ``s``, which GMRES removes.
    """
    M, K = pencil
    for _ in range(INVERSE_ITERATIONS):
        x = resolvent @ storage
        storage = M @ x
    force = K @ x
    size = float(np.linalg.norm(force))
    rounding = NO_LOSS * float(np.linalg.norm(K.diagonal() * x))
    if not 0 < rounding < size:
        return x
    return np.asarray(x - gmres(K, force, preconditioner=resolvent, rtol=rounding / size).x)


def _as_far_as_possible(solve: Callable[[], Array], options: InverseOptions) -> Array:
    """The solution, or the last iterate of a solve that has met the ``rtol`` in force."""
    try:
        return solve()
    except ConvergenceError as error:
        if error.is_from_inner_solve:
            raise
        if not error.result.residuals[-1].max() <= options.rtol_or_default:
            raise
        return error.result.x.ravel()
