"""Conductivity, capacity and reaction: numbers, functions of x, or either by patch."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from stops.operators.arrays import Array
from stops.splines.data import Data, called, checked, point_name
from stops.splines.grids import shape_of
from stops.splines.metric import Metric, adjugate

ByPatch: TypeAlias = Data | Mapping[int, Data]


def by_patch(data: Any, name: str, count: int, default: float | None = None) -> list[Any]:
    """The data of each patch. Without a default, a mapping must cover all patches."""
    if not isinstance(data, Mapping):
        return [_own(data)] * count
    if unknown := [key for key in data if key not in range(count)]:
        raise ValueError(f"{name}: there is no patch {unknown[0]!r}; they are 0 to {count - 1}")
    if default is None and len(data) < count:
        raise ValueError(f"{name} is missing for patch {min(set(range(count)) - set(data))}")
    return [_own(data.get(patch, default)) for patch in range(count)]


def _own(data: Any) -> Any:
    """A copy of numbers that the caller could change later."""
    return deepcopy(data) if isinstance(data, np.ndarray | list) else data


@dataclass(frozen=True, eq=False)
class Material:
    """One coefficient of the equation."""

    name: str
    by_patch: list[Any]
    sign: str = "positive"  # or "non-negative", or "any"
    may_be_matrix: bool = False

    def on(self, patch: int, metric: Metric) -> Array:
        """The values, broadcastable to the grid, after two more axes if they are matrices."""
        data, d = self.by_patch[patch], metric.patch.dim
        x = metric.x if callable(data) else metric.patch._origin[:, None]
        values = called(data, self.name, x)
        leading = (d, d) if self.may_be_matrix and d > 1 and _is_matrix(values) else ()
        if not callable(data) and not leading and np.size(values) > 1:
            raise ValueError(
                f"{self.name} must be a number, a function or a mapping from patch numbers"
                f"{f', or a {d} x {d} matrix' * self.may_be_matrix}, got {data!r:.60}"
            )
        array = checked(values, self.name, x, leading=leading)
        if (array == array[..., :1]).all():
            array = array[..., :1]
        wanted, valid = self.sign, array > 0 if self.sign == "positive" else array >= 0
        if leading:
            wanted, valid = "symmetric and positive definite", _definite(array)
        if self.sign != "any" and not valid.all():
            i = int(np.argmin(valid))
            place = f", at x = {point_name(x[:, i])}" if callable(data) else ""
            raise ValueError(
                f"{self.name} must be {wanted}, but is {array[..., i].tolist()} "
                f"in patch {patch}{place}"
            )
        return array.reshape(*leading, *(shape_of(metric.grid) if array.shape[-1] > 1 else [1] * d))


def _is_matrix(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return any(isinstance(row, list | tuple) or np.ndim(row) for row in values)
    return np.ndim(values) > 1 and len(values) > 1


def _definite(A: Array) -> Array:
    A = A / (abs(A).max() or 1)
    symmetric = abs(A - A.swapaxes(0, 1)).max(axis=(0, 1)) <= 1e-12 * abs(A).max(axis=(0, 1))
    minors = [adjugate(A[:k, :k])[1] > 0 for k in range(1, len(A) + 1)]
    return np.asarray(symmetric & np.all(minors, axis=0))
