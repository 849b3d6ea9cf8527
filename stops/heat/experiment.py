"""What ``calibrate`` was asked: a user's model, and where and when it is read."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

from stops.core.arrays import Array
from stops.heat.problem import HeatProblem
from stops.parallel.communicator import Communicator
from stops.spaces.functionals import OutputFunctional
from stops.spaces.protocols import Space

KEPT_SPACES = 4  # whose sensors are remembered


@dataclass(frozen=True, eq=False)
class Experiment:
    """A model, and what is read off it. Without ``times`` that is its steady state."""

    model: Callable[[Array], HeatProblem]
    names: list[str]
    points: Array
    times: Array | None
    #: The places of the readings that count, among all of them.
    present: Array
    tolerance: float | None
    team: Communicator

    @cached_property
    def gauge(self) -> Callable[[Space], OutputFunctional]:
        """The sensors in a space. Most models keep theirs, so the points are found only once."""
        return lru_cache(KEPT_SPACES)(lambda space: OutputFunctional(space.probes(self.points)))
