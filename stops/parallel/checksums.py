"""The check that all ranks were given the same problem, by checksums of its vectors."""

from collections.abc import Callable, Iterable
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arrays import Array
from stops.parallel.communicator import Communicator

ALIKE = 1e-9  # the share of a vector's size that other processors' rounding may explain


class Checksum(NamedTuple):
    """What the ranks must share, in words and as the summaries of some vectors."""

    name: str
    summaries: Array


def summary(values: ArrayLike) -> Array:
    """Two numbers that stand for a vector: its 1-norm, and a sum with irregular weights."""
    flat = np.ravel(values)
    weights = np.random.default_rng(0).uniform(-1, 1, len(flat))
    return np.array([abs(flat).sum(), weights @ flat])


def require_agreement(
    communicator: Communicator, choices: str, checksums: Callable[[], Iterable[Checksum]]
) -> None:
    """Raise on every rank, unless all have the same ``choices`` of options and checksums."""
    if communicator.size == 1:
        return
    with communicator.collective():
        mine = list(checksums())
    (first_choices, first), *others = communicator.collect((choices, mine))
    for rank, (their_choices, theirs) in enumerate(others, 1):
        differing = [(a or b).name for a, b in zip_longest(first, theirs) if not _are_alike(a, b)]
        if their_choices != first_choices:
            differing.append("options")
        if differing:
            raise ValueError(
                f"ranks 0 and {rank} were given different problems: their {differing[0]} differ; "
                "every rank must build the same whole problem"
            )


def _are_alike(a: Checksum | None, b: Checksum | None) -> bool:
    if a is None or b is None or a.name != b.name or a.summaries.shape != b.summaries.shape:
        return False
    norms = abs(a.summaries[..., :1])
    is_close = np.isclose(a.summaries, b.summaries, rtol=0, atol=ALIKE * norms, equal_nan=True)
    return bool(is_close.all())
