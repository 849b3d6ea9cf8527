"""The options of a solve, as typed objects that are made once from a user's keywords."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypeAlias

from stops.core.arguments import one_of, positive_number
from stops.operators.base import Operator, OperatorLike
from stops.solvers.decompositions import DECOMPOSITIONS
from stops.solvers.options import InverseOptions, inverse_options

Smoother: TypeAlias = Callable[[Operator], OperatorLike]

MAX_CYCLES = 100


@dataclass(frozen=True)
class CycleOptions:
    """With these defaults the cycle takes the 7 iterations of the paper's Table 4."""

    smoother: Smoother | None = None
    cycle: str = "V"
    damping: float = 0.5
    steps: int = 2
    levels: int | None = None


CYCLE_OPTION_NAMES = frozenset(field.name for field in fields(CycleOptions))


def cycle_options(keywords: Mapping[str, Any]) -> CycleOptions:
    """The options of the cycle among a user's keywords."""
    return CycleOptions(**{name: keywords[name] for name in CYCLE_OPTION_NAMES & keywords.keys()})


@dataclass(frozen=True)
class SolveOptions:
    """How to solve ``L u = f``."""

    method: str
    #: For the slabs. Its ``rtol`` also bounds the relative residual of the whole.
    inverse: InverseOptions
    cycle: CycleOptions = CycleOptions()
    maxiter: int = MAX_CYCLES

    @property
    def rtol(self) -> float:
        """The bound on the relative residual that is in force."""
        return self.inverse.rtol_or_default

    @property
    def given_rtol(self) -> float | None:
        """The user's ``rtol``, or None if a tolerance in time may set it."""
        return self.inverse.rtol

    def with_rtol(self, rtol: float) -> "SolveOptions":
        return replace(self, inverse=replace(self.inverse, rtol=rtol))


#: What users write for ``tolerance``.
MISNAMED_TOLERANCE = {"tol", "atol", "abstol", "abs_tol", "tolerence", "accuracy"}
SLAB_OPTIONS = {"decomposition", "shifted"}
CYCLE_OPTIONS = SLAB_OPTIONS | CYCLE_OPTION_NAMES | {"maxiter"}

OPTIONS_OF_METHOD = {
    "auto": SLAB_OPTIONS,
    "march": SLAB_OPTIONS,
    "multigrid": CYCLE_OPTIONS,
    "gmres": CYCLE_OPTIONS,
    "projection": {"shifted"},
}


def solve_options(method: str, rtol: float | None, keywords: Mapping[str, Any]) -> SolveOptions:
    """A user's arguments, checked against what the method takes."""
    allowed = OPTIONS_OF_METHOD[one_of(method, "method", OPTIONS_OF_METHOD)]
    unknown = keywords.keys() - allowed
    if unknown:
        meant = sorted(unknown & MISNAMED_TOLERANCE)
        if meant:
            raise TypeError(
                f"method {method!r} has no option {meant[0]!r}; did you mean tolerance=, "
                "the error that is allowed in the units of u?"
            )
        known = ", ".join(sorted(allowed))
        raise TypeError(f"method {method!r} has no option {min(unknown)!r}; it takes {known}")
    if "decomposition" in keywords:
        one_of(keywords["decomposition"], "decomposition", DECOMPOSITIONS)
    on_slabs = {name: keywords[name] for name in SLAB_OPTIONS & keywords.keys()}
    if rtol is not None:
        on_slabs["rtol"] = positive_number(rtol, "rtol")
    for_slabs = inverse_options(on_slabs)
    maxiter = keywords.get("maxiter", MAX_CYCLES)
    return SolveOptions(method, for_slabs, cycle_options(keywords), maxiter)
