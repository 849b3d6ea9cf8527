"""The options of a solve, as typed objects that are made once from a user's keywords."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypeAlias

from stops.operators.base import Operator, OperatorLike
from stops.solvers.options import InverseOptions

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
        return self.inverse.rtol_or_default

    def with_rtol(self, rtol: float) -> "SolveOptions":
        return replace(self, inverse=replace(self.inverse, rtol=rtol))
