"""A solution as a file."""

from os import PathLike
from pathlib import Path
from typing import NamedTuple

from stops.core.arrays import Array
from stops.heat.flows import Flows
from stops.heat.history import History


class Contents(NamedTuple):
    """All that a ``Solution`` is made of."""

    history: History
    flows: Flows
    method: str
    residuals: Array
    newton_steps: int


def save(contents: Contents, path: str | PathLike[str]) -> Path:
    """Write the file."""
    raise NotImplementedError
