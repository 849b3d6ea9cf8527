"""The options of an inverse, which every rule hands on to the parts that it inverts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from stops.core.arguments import positive_number
from stops.solvers.shifted import Shifted

RTOL = 1e-8


@dataclass(frozen=True)
class InverseOptions:
    """The options that ``inverse`` describes. None leaves the choice to the rule."""

    decomposition: str | None = None
    shifted: Shifted | None = None
    #: None if it was not given. Then a tolerance in time may set it, and else it is ``RTOL``.
    rtol: float | None = None
    maxiter: int | None = None
    #: Whether the inverse only smooths, and so needs no check.
    approximate: bool = False
    #: Whether many sparse factors are kept, so that each must reserve little memory.
    compact_factors: bool = False
    #: The keywords as the user gave them, which the rules of users get in turn.
    keywords: Mapping[str, Any] = field(default_factory=dict)

    @property
    def rtol_or_default(self) -> float:
        """The bound on the relative residual."""
        return RTOL if self.rtol is None else self.rtol


OPTION_NAMES = ("decomposition", "shifted", "rtol", "maxiter", "approximate")


def inverse_options(keywords: Mapping[str, Any]) -> InverseOptions:
    """The options among a user's keywords."""
    known = {name: keywords[name] for name in OPTION_NAMES if name in keywords}
    if known.get("rtol") is not None:
        positive_number(known["rtol"], "rtol")
    return InverseOptions(**known, keywords=dict(keywords))
