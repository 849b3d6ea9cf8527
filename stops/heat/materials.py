"""The values that a coefficient may take, and the coefficients that follow no law."""

import inspect
import warnings
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from stops.core.arrays import Array, adjugate
from stops.core.errors import user_stacklevel
from stops.core.sampling import INTERPOLANTS, point_name
from stops.spaces.coefficients import is_matrix, scalar_at, scalar_or_matrix_at, symmetric_at
from stops.spaces.protocols import Quadrature

TEMPERATURE_NAMES = {"u", "temp", "temperature", "theta", "θ"}  # in any case; and T, but not t
FITS = (np.poly1d, np.polynomial.Polynomial, np.polynomial.Chebyshev, *INTERPOLANTS)
TIME_NAMES = {"t", "time"}


class Sign(Enum):
    """What a coefficient must be, in the words of a message."""

    POSITIVE = "positive"
    POSITIVE_OR_ZERO = "positive, or 0 in some regions"
    NON_NEGATIVE = "non-negative"
    FRACTION = "between 0 and 1"
    ANY = "finite"

    def admits(self, values: Array) -> Array:
        """For each of some finite numbers, whether it has this sign."""
        if self is Sign.ANY:
            return np.ones(values.shape, bool)
        if self is Sign.FRACTION:
            return (values >= 0) & (values <= 1)
        return values > 0 if self is Sign.POSITIVE else values >= 0


class Fault(NamedTuple):
    """The first point at which a coefficient is not what it must be."""

    point: int
    message: str


@dataclass(frozen=True)
class Role:
    """What a coefficient is called in messages, and which values it may take."""

    name: str
    place: str = ""  # such as " in patch 3"
    sign: Sign = Sign.ANY
    may_be_matrix: bool = False

    def __str__(self) -> str:
        return self.name + self.place

    def fault_in(self, values: Array) -> Fault | None:
        """Among finite numbers ``(n,)`` or matrices ``(d, d, n)``; None if all are allowed."""
        if values.ndim > 1:
            return self.fault(_is_definite(values), "symmetric and positive definite", values)
        if self.sign is Sign.ANY:
            return None
        return self.fault(self.sign.admits(values), self.sign.value, values)

    def fault(self, valid: Array, wanted: str, values: Array) -> Fault | None:
        """None if all values are valid. The points are in the last axis of both arrays."""
        if valid.all():
            return None
        i = int(np.argmin(valid.reshape(-1, valid.shape[-1]).all(axis=0)))
        found = values[..., i].tolist()
        return Fault(i, f"{self.name} must be {wanted}, but is {found}{self.place}")


@dataclass(frozen=True, eq=False)
class Material:
    """One coefficient in one region: a number, perhaps a matrix, or a function of ``x``."""

    role: Role
    data: Any

    def at(self, q: Quadrature) -> Array:
        """The checked values at the points, laid out as a coefficient of ``q.matrix``."""
        if not callable(self.data):
            self._require_constant(q.dim)
        evaluate = scalar_or_matrix_at if self.role.may_be_matrix else scalar_at
        values = evaluate(q, self.data, self.role.name)
        fault = self.role.fault_in(values)
        if fault is not None:
            point = f", at x = {point_name(q.x[:, fault.point])}" if callable(self.data) else ""
            raise ValueError(fault.message + point)
        return values

    def _require_constant(self, dim: int) -> None:
        """An array of values would fit one quadrature at best, and none on a coarser space."""
        if self.role.may_be_matrix and is_matrix(self.data):
            fits = [np.shape(row) for row in self.data] == [(dim,)] * dim
        else:
            fits = np.size(self.data) == 1
        if not fits:
            or_matrix = f", or a {dim} x {dim} matrix" if self.role.may_be_matrix else ""
            raise ValueError(
                f"{self.role.name} must be a number, a function or a mapping from patch numbers "
                f"or region names{or_matrix}, got {self.data!r:.60}"
            )


def warn_if_not_of_place(data: Any, name: str, times_too: bool = True) -> None:
    """Warn of a function that seems to expect temperature or time; in 1D it would run on ``x``."""
    if isinstance(data, FITS):
        warnings.warn(
            f"{name} is called with the points x. If this {type(data).__name__} is a law of the "
            "temperature, write Varying(lambda u: f(u)); if it is of the place, lambda x: f(x[0])",
            stacklevel=user_stacklevel(),
        )
        return
    try:
        parameter = next(iter(inspect.signature(data).parameters), "")
    except (TypeError, ValueError):  # a number, or a function that does not tell
        return
    if parameter == "T" or parameter.lower() in TEMPERATURE_NAMES:
        advice = "a law of the temperature write Varying(lambda u: ...) or Table(u=..., values=...)"
    elif times_too and parameter in TIME_NAMES:
        advice = "a function of time write Separable(1, f), or for a material Varying(f)"
    else:
        return
    warnings.warn(
        f"{name} is called with the points x, but its parameter is named {parameter}. "
        f"For {advice}; if it is a function of the place, name the parameter x",
        stacklevel=user_stacklevel(),
    )


def _is_definite(matrices: Array) -> Array:
    """By Sylvester's criterion, for matrices in the first two axes."""
    A = matrices / (abs(matrices).max() or 1)
    minors = [adjugate(A[:k, :k])[1] for k in range(1, len(A) + 1)]
    return np.asarray(symmetric_at(A) & (np.min(minors, axis=0) > 0))
