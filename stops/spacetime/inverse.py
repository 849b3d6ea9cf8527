"""``inverse`` and ``spacetime_solve``, which stand here because the methods for ``L`` do."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array
from stops.operators.base import Operator, OperatorLike, require_square, with_dims
from stops.operators.convert import as_operator
from stops.operators.traits import is_real, offered_preconditioner
from stops.operators.wrapper import with_workers
from stops.parallel.checksums import Checksum, require_agreement, summary
from stops.parallel.communicator import Communicator
from stops.solvers.inverse import invert
from stops.solvers.krylov.cg import cg
from stops.solvers.krylov.gmres import gmres
from stops.solvers.krylov.iteration import columns_of
from stops.solvers.krylov.iterative_inverse import (
    IterativeInverse,
    Solver,
    SolverSettings,
    VerifiedSolver,
)
from stops.solvers.krylov.minres import minres
from stops.solvers.krylov.richardson import richardson
from stops.solvers.options import inverse_options
from stops.solvers.result import Result
from stops.solvers.user_rules import checked_options, is_for_users_rule, users_rules
from stops.spacetime.low_rank import flat
from stops.spacetime.methods.method import LinearProblem, MethodResult
from stops.spacetime.methods.options import SolveOptions, solve_options
from stops.spacetime.methods.partition import Partition, checksums_of
from stops.spacetime.methods.selection import method_for
from stops.spacetime.periodic import Periodic
from stops.spacetime.recognition import recognise, require_spacetime
from stops.spacetime.system import SpaceTime

OWN_SOLVERS = (cg, minres, gmres, richardson)


def inverse(
    op: OperatorLike,
    *,
    method: str | None = None,
    preconditioner: OperatorLike | None = None,
    solver: Solver | None = None,
    **options: Any,
) -> Operator:
    """The inverse of a square operator, as an operator.

    By default it follows from the structure, and factorisations are made here, once:

    ======================================== ===================================================
    Structure                                Inverse
    ======================================== ===================================================
    a Kronecker product                      factor by factor
    block diagonal                           block by block; equal blocks share their inverse
    block triangular                         substitution, which for ``L`` is time marching
    the same with a corner, as a periodic L  shooting
    a product of square factors              the inverses in reverse
    another product with such structure      that of the product multiplied out
    an inverse                               the operator that it came from
    a multiple, an adjoint, a transpose      the same of the inverse
    a sum of block operators                 that of the blocks' sums
    Kronecker products that merge into two   :func:`slab_inverse`, or marching if the left
                                             factors are long and triangular
    any other expression of stored matrices  LU, unless it would fill in
    anything else                            GMRES, with the preconditioner that a term offers
    ======================================== ===================================================

    What is not known to be exact is checked, and iterated until the true relative residual meets
    ``rtol``, also with equilibrated rows. The adjoint then meets it too.

    :param method: for a space-time system or its adjoint, a method of :meth:`HeatProblem.solve`,
        with that method's options. Its set-up is made in the first product or print, and kept.
    :param preconditioner: an approximate inverse. With it or ``solver``, the inverse iterates
        on the whole operator, and ignores its structure.
    :param solver: :func:`gmres` by default, or :func:`cg`, :func:`minres`, :func:`richardson`,
        or a function that is called like those.
    :param options: ``rtol`` (1e-8) and ``maxiter`` for whatever iterates; ``decomposition`` and
        ``shifted`` of :func:`slab_inverse`; ``workers``, the threads for set-up and products (1).

    ``@inverse.register(MyOperator)`` adds a function ``rule(op, **options)`` as the rule for a
    type of your own.

    >>> inverse(Kronecker([[2, 0], [0, 4]], Identity(2))) @ [2, 4, 4, 8]
    array([1., 2., 1., 2.])
    >>> inverse([[2, -1], [-1, 2]], solver=cg, maxiter=5) @ [1, 1]
    array([1., 1.])
    """
    A = as_operator(op)
    require_square(A, "an inverse")
    workers = options.pop("workers", None)
    choices = {"method": method, "preconditioner": preconditioner, "solver": solver}
    chosen = {name: value for name, value in choices.items() if value is not None}

    def build() -> Operator:
        if not chosen or is_for_users_rule(chosen, A):
            return invert(A, checked_options(A, options | chosen))
        if method is None:
            return _by_iteration(A, preconditioner, solver, options)
        if len(chosen) > 1:
            raise TypeError("method excludes preconditioner and solver")
        return _by_method(A, method, options)

    A_inv = with_workers(build, workers)
    return A_inv if A.dims == A.dimsd == A_inv.dims else with_dims(A_inv, A.dims, A.dimsd)


inverse.register = users_rules.register  # type: ignore[attr-defined]


def _by_method(A: Operator, method: str, keywords: Mapping[str, Any]) -> Operator:
    others = {name: value for name, value in keywords.items() if name != "rtol"}
    options = solve_options(method, keywords.get("rtol"), others)
    if method in ("auto", "march") and recognise(A) is None:
        return invert(A, options.inverse)  # which marches whatever is block triangular
    found = require_spacetime(A)
    return found.from_inverse(method_for(LinearProblem(found.L, options)))


def _by_iteration(
    A: Operator,
    preconditioner: OperatorLike | None,
    solver: Solver | None,
    keywords: Mapping[str, Any],
) -> Operator:
    unknown = keywords.keys() - {"rtol", "maxiter"}
    if unknown:
        raise TypeError(
            f"an inverse with a preconditioner or solver has no option {min(unknown)!r}; "
            "it takes rtol, maxiter and workers"
        )
    if solver is not None and not callable(solver):
        raise TypeError(f"solver must be a function such as stops.cg, got {solver!r:.60}")
    solver = solver or gmres
    checked = solver if solver in OWN_SOLVERS else VerifiedSolver(solver)
    P = offered_preconditioner(A) if preconditioner is None else as_operator(preconditioner)
    options = inverse_options(keywords)
    iteration = SolverSettings(checked, options.rtol_or_default, options.maxiter, equilibrates=True)
    return IterativeInverse(A, P, iteration)


def spacetime_solve(
    L: Operator,
    rhs: ArrayLike,
    *,
    method: str = "auto",
    rtol: float | None = None,
    workers: int | None = None,
    comm: Any = None,
    **options: Any,
) -> Result:
    """``inverse(L, method=method) @ rhs`` for one flat vector, with the residuals on the way.

    The arguments are those of :meth:`HeatProblem.solve`. ``"projection"`` needs real symmetric
    ``M`` and ``K`` that all slabs share. The cycles coarsen time only.

    With ``comm``, every rank gives the whole ``L`` and ``rhs``, works on its own slabs, and gets
    the whole solution.

    >>> time = TimeSlabs.uniform(1, 4, degree=4)
    >>> L = spacetime_operator(np.eye(2), np.diag([1, 2]), time)
    >>> result = spacetime_solve(L, time.load(0, initial=[1, 1]), method="projection")
    >>> time.evaluate(result.x, 1).round(6)
    array([0.367879, 0.135335])
    """
    found = require_spacetime(as_operator(L))
    chosen = solve_options(method, rtol, options)
    if np.ndim(rhs) != 1:
        raise ValueError(f"rhs must be one flat vector, got shape {np.shape(rhs)}")
    b = columns_of(found.L, rhs, "rhs")[:, 0] / found.scalar

    def checksums() -> Iterator[Checksum]:
        yield from checksums_of(found.L)
        yield Checksum("right-hand sides", summary(b))

    communicator = Communicator(comm)
    with communicator.solving(workers):
        require_agreement(communicator, f"{method} {chosen.rtol} {found.adjoint}", checksums)
        if communicator.size == 1 or isinstance(found.L, Periodic) or method == "projection":
            with communicator.collective():
                result = method_for(LinearProblem(found.L, chosen)).solve(b, adjoint=found.adjoint)
        else:
            result = _on_ranks(found.L, b, found.adjoint, chosen, communicator)
    return Result(flat(result.values), len(result.residuals) - 1, result.residuals)


def _on_ranks(
    L: SpaceTime, b: Array, adjoint: bool, options: SolveOptions, communicator: Communicator
) -> MethodResult:
    """The whole solution, for which each rank solves on its own slabs."""
    # Superposition runs only forward in time and on real numbers, so the cycles do the rest.
    if options.method == "auto" and (adjoint or np.iscomplexobj(b) or not is_real(L)):
        options = replace(options, method="multigrid")
    partition = Partition(communicator)
    own = b[L.unknowns(partition.own(len(L.time)))]
    result = method_for(LinearProblem(L, options, partition)).solve(own, adjoint=adjoint)
    return result._replace(values=np.concatenate(communicator.collect(flat(result.values))))
