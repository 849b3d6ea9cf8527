"""An operator that brings its own number of threads."""

from collections.abc import Callable

from stops.core.arrays import Array
from stops.core.threads import using_workers
from stops.operators.base import Operator
from stops.operators.wrapper import Wrapper


class Threaded(Wrapper):
    """An operator whose products use a number of threads."""

    def __init__(self, op: Operator, workers: int) -> None:
        self.workers = workers
        super().__init__(op)

    def _apply(self, X: Array) -> Array:
        with using_workers(self.workers):
            return self.op @ X

    def _adjoint(self) -> Operator:
        return Threaded(self.op.H, self.workers)

    def _label(self) -> str:
        return f"With workers={self.workers}"


def threaded(build: Callable[[], Operator], workers: int | None) -> Operator:
    """The operator that ``build`` gives, set up and applied on this many threads."""
    if workers is None:
        return build()
    with using_workers(workers):
        return Threaded(build(), workers)
