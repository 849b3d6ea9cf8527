"""What every method of solving ``L u = f`` takes and gives."""

from typing import NamedTuple, Protocol

from stops.core.arrays import Array
from stops.core.progress import Progress
from stops.spacetime.low_rank import Vector


class Answer(NamedTuple):
    """A solution that meets its tolerance, with the true relative residuals on the way."""

    values: Vector
    method: str
    residuals: Array


class Method(Protocol):
    """A way to solve with one system, for any right-hand side."""

    def solve(self, f: Vector, progress: Progress) -> Answer:
        """On several ranks, a flat vector has this rank's slabs, and a factored one has all."""
