"""The methods that need no hierarchy: marching, projection, and the cheaper of the two."""

from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from stops.operators.arrays import Array
from stops.operators.inverse import inverse
from stops.operators.limits import one_of
from stops.solvers.decompositions import DECOMPOSITIONS
from stops.solvers.iteration import ConvergenceError
from stops.solvers.richardson import refined
from stops.spacetime.costs import expected_vectors, spatial_solver, vector_budget
from stops.spacetime.low_rank import LowRank, compressed
from stops.spacetime.projection import TooManyVectors, project
from stops.spacetime.scaling import SLACK, magnification, warn_if_hidden
from stops.spacetime.system import SpaceTime

#: Wraps a loop over slabs, to show its progress.
Watch = Callable[[Iterable[Any], int], Iterable[Any]]


class Answer(NamedTuple):
    """A solution that meets its tolerance, with the true relative residuals on the way."""

    values: Array | LowRank
    method: str
    residuals: Array


def unwatched(items: Iterable[Any], total: int) -> Iterable[Any]:
    return items


def flat(vector: Array | LowRank) -> Array:
    return vector.full() if isinstance(vector, LowRank) else vector


def marching_options(L: SpaceTime, options: dict[str, Any]) -> dict[str, Any]:
    """The options, with the cheaper spatial solver unless one is given."""
    reuse = len(L.diagonal_blocks) / len(set(L.diagonal_blocks))
    return options | {"shifted": options.get("shifted") or spatial_solver(L, reuse)}


def by_marching(
    L: SpaceTime, f: Array | LowRank, rtol: float, watch: Watch = unwatched, **options: Any
) -> Answer:
    invert = partial(inverse, rtol=rtol, **marching_options(L, options))

    def march(b: Array) -> Array:
        x, pieces = np.empty_like(b), L._march(invert, (b[rows] for rows in L._rows))
        for rows, piece in zip(L._rows, watch(pieces, len(L._rows)), strict=True):
            x[rows] = piece
        return x

    result = refined("marching", L, flat(f), march, rtol)
    return Answer(result.x, "march", result.residuals)


def by_projection(
    L: SpaceTime, f: Array | LowRank, rtol: float, watch: Watch = unwatched, **options: Any
) -> Answer:
    if not L._shared:
        raise ValueError("projection needs the same mass and stiffness matrices on all slabs")
    if _complex(f):
        raise ValueError("projection needs a real right-hand side")
    answer = _projected(L, f, rtol, None, options)
    assert answer is not None
    warn_if_hidden(magnification(L, f), answer.residuals[-1], rtol)
    return answer


def by_cheapest(
    L: SpaceTime, f: Array | LowRank, rtol: float, watch: Watch = unwatched, **options: Any
) -> Answer:
    return cheap_projection(L, f, rtol, **options) or by_marching(L, f, rtol, watch, **options)


SERIAL = {"auto": by_cheapest, "march": by_marching, "projection": by_projection}

_SLAB = {"decomposition", "shifted"}
_CYCLE = _SLAB | {"smoother", "cycle", "damping", "steps", "maxiter"}
OPTIONS = {
    "auto": _SLAB,
    "march": _SLAB,
    "multigrid": _CYCLE,
    "gmres": _CYCLE,
    "projection": {"shifted"},
}


def check_options(method: str, options: dict[str, Any], methods: Collection[str] = OPTIONS) -> None:
    allowed = OPTIONS[one_of(method, "method", methods)]
    if unknown := options.keys() - allowed:
        known = ", ".join(sorted(allowed))
        raise TypeError(f"method {method!r} has no option {min(unknown)!r}; it takes {known}")
    one_of(options.get("decomposition", "real-schur"), "decomposition", DECOMPOSITIONS)


def cheap_projection(
    L: SpaceTime, f: Array | LowRank, rtol: float, **options: Any
) -> Answer | None:
    """The answer by projection, if that is cheaper than marching."""
    if "decomposition" in options or _complex(f) or not (budget := vector_budget(L)):
        return None
    # Unlike marching, it is only as good as its residual says, so bad scaling needs a smaller one.
    strict = rtol * min(1, SLACK / magnification(L, f))
    try:
        return _projected(L, f, strict, budget, options) if strict >= min(rtol, 1e-12) else None
    except (TooManyVectors, ConvergenceError):
        return None


def _projected(
    L: SpaceTime, f: Array | LowRank, rtol: float, budget: int | None, options: dict[str, Any]
) -> Answer | None:
    F, lost = f, 0.0
    if not isinstance(F, LowRank):
        matrix, lost = F.reshape(L._time.size, -1), rtol / 4
        most = min(matrix.shape) if budget is None else max(1, budget // 8)
        if (found := compressed(matrix, lost, most)) is None:
            return None
        F = found
    if budget and expected_vectors(_singular_values(F), rtol) > budget:
        return None
    shifted = options.get("shifted") or spatial_solver(L, 30 * len(F.space))
    U, residuals = project(L, F, rtol - lost, shifted, 1.5 * budget if budget else np.inf)
    return Answer(U, "projection", np.array(residuals))


def _complex(f: Array | LowRank) -> bool:
    return not isinstance(f, LowRank) and np.iscomplexobj(f)


def _singular_values(F: LowRank) -> Array:
    if not F.space.size:
        return np.empty(0)
    sizes = la.svdvals(np.linalg.qr(F.time, mode="r") @ F.space)
    return np.asarray(sizes[sizes > 0])
