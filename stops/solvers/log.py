"""A record of what the solvers decided while they ran."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass
class SolverLog:
    """The factorisations and fallbacks inside ``with log.recording():``, on all workers."""

    #: The number of unknowns of each matrix that was factorised.
    factorisations: list[int] = field(default_factory=list)
    #: A sentence for each time that an iteration gave way to LU.
    fallbacks: list[str] = field(default_factory=list)

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Add to this log, and to those that are recording already. It may be entered again."""
        others = [log for log in _recording.get() if log is not self]
        token = _recording.set((*others, self))
        try:
            yield
        finally:
            _recording.reset(token)


_recording: ContextVar[tuple[SolverLog, ...]] = ContextVar("recording", default=())


def log_factorisation(size: int) -> None:
    """Note that a matrix with so many unknowns was factorised."""
    for log in _recording.get():
        log.factorisations.append(size)


def log_fallback(description: str) -> None:
    """Note that an iteration gave way to LU."""
    for log in _recording.get():
        log.fallbacks.append(description)
