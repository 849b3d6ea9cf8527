"""Operators that act as another one does, and add something to it."""

from collections.abc import Callable, Iterator
from itertools import islice

from stops.core.arrays import Array
from stops.core.resources import using_workers
from stops.operators.algebra import Adjoint
from stops.operators.base import Composite, Operator


class Wrapper(Composite):
    """The same map as ``op``. Inverses look through it, so a subclass must not change the map."""

    def __init__(self, op: Operator) -> None:
        self.op = op
        super().__init__(op.shape, [op])
        self._set_dims(op.dimsd, op.dims)

    def _apply(self, X: Array) -> Array:
        return self.op @ X

    def _adjoint(self) -> Operator:
        return self.op.H


class Inverse(Wrapper):
    """A composition that stands for the inverse of an operator, under a name for print."""

    def __init__(self, of: Operator, composition: Operator, label: str) -> None:
        self.of = of
        self.label = label
        super().__init__(composition)

    def _adjoint(self) -> Operator:
        return Inverse(Adjoint(self.of), self.op.H, f"{self.label}, adjoint")

    def _label(self) -> str:
        return f"{self.label}: {self.op._label()}"

    def _tree(self) -> Iterator[str]:
        yield repr(self)
        yield from islice(self.op._tree(), 1, None)


class Inexact(Wrapper):
    """An operator that stands for an inverse, with no proof that it is exactly that."""

    def _adjoint(self) -> Operator:
        return Inexact(self.op.H)

    @property
    def _exact(self) -> bool:
        return False


class AccurateInverse(Inexact):
    """A preconditioner that is the inverse to a tight tolerance, and needs no iteration."""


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


def with_workers(build: Callable[[], Operator], workers: int | None) -> Operator:
    """The operator that ``build`` gives, set up and applied on this many threads."""
    if workers is None:
        return build()
    with using_workers(workers):
        return Threaded(build(), workers)
