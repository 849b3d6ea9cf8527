"""Coefficients: constant ones, which may depend on ``x``, and those that follow a law."""

from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from stops.core.arrays import Array, adjugate
from stops.core.sampling import point_name
from stops.heat.data.enthalpy import Enthalpy, enthalpy_of
from stops.heat.data.laws import Law, MeltingLaw, TabulatedLaw
from stops.heat.data.melting import Melting
from stops.heat.data.separable import (
    laws_in,
    refuse_temperature,
    refuse_time,
    summands_of,
    warn_if_not_of_place,
)
from stops.heat.data.varying import Varying, function_law, plain_if_of_place
from stops.spaces.coefficients import (
    is_matrix,
    scalar_at,
    scalar_or_matrix_at,
    symmetric_at,
    vector_at,
)
from stops.spaces.protocols import Quadrature
from stops.spacetime.evolution import Inadmissible


class Sign(Enum):
    """What a coefficient must be, in the words of a message."""

    POSITIVE = "positive"
    POSITIVE_OR_ZERO = "positive, or 0 in some regions"
    NON_NEGATIVE = "non-negative"
    FRACTION = "between 0 and 1"
    ANY = "finite"

    def admits(self, values: Array) -> Array:
        """For each of some finite numbers, whether it has this sign."""
        if self is Sign.FRACTION:
            return (values >= 0) & (values <= 1)
        return values > 0 if self is Sign.POSITIVE else values >= 0


class Violation(NamedTuple):
    """The first point at which a coefficient is not what it must be."""

    point: int
    message: str


@dataclass(frozen=True)
class Specification:
    """What a coefficient is called in messages, and which values it may take."""

    name: str
    place: str = ""  # such as " in patch 3"
    sign: Sign = Sign.ANY
    may_be_matrix: bool = False
    is_vector: bool = False

    def __str__(self) -> str:
        return self.name + self.place

    def violation_in(self, values: Array) -> Violation | None:
        """Among finite values, with the points in the last axis; None if all are allowed."""
        if self.sign is Sign.ANY:
            return None
        if values.ndim > 1:
            return self.violation(_is_definite(values), "symmetric and positive definite", values)
        return self.violation(self.sign.admits(values), self.sign.value, values)

    def violation(self, valid: Array, wanted: str, values: Array) -> Violation | None:
        """None if all values are valid. The points are in the last axis of both arrays."""
        if valid.all():
            return None
        i = int(np.argmin(valid.reshape(-1, valid.shape[-1]).all(axis=0)))
        found = values[..., i].tolist()
        return Violation(i, f"{self.name} must be {wanted}, but is {found}{self.place}")


def _is_definite(matrices: Array) -> Array:
    """By Sylvester's criterion, for matrices in the first two axes."""
    A = matrices / (abs(matrices).max() or 1)
    minors = [adjugate(A[:k, :k])[1] for k in range(1, len(A) + 1)]
    return np.asarray(symmetric_at(A) & (np.min(minors, axis=0) > 0))


@dataclass(frozen=True, eq=False)
class ConstantCoefficient:
    """In one region: a number, a vector, a matrix, or a function of ``x`` for any of them."""

    specification: Specification
    data: Any

    law = None
    depends_on_u = False
    depends_on_t = False

    def at(self, q: Quadrature) -> Array:
        """The checked values at the points, laid out as a coefficient of ``q.matrix``."""
        specification = self.specification
        if not callable(self.data):
            self._require_uniform(q.dim)
        evaluate = scalar_or_matrix_at if specification.may_be_matrix else scalar_at
        values = (vector_at if specification.is_vector else evaluate)(
            q, self.data, specification.name
        )
        violation = specification.violation_in(values)
        if violation is not None:
            point = f", at x = {point_name(q.x[:, violation.point])}" if callable(self.data) else ""
            raise ValueError(violation.message + point)
        return values

    def _require_uniform(self, dim: int) -> None:
        """An array of values would fit one quadrature at best, and none on a coarser space."""
        specification = self.specification
        otherwise = "a function or a mapping from patch numbers or region names"
        if specification.is_vector:
            fits = np.size(self.data) == dim
            wanted = f"{specification} must be a vector of length {dim}, {otherwise}"
        else:
            fits = np.size(self.data) == 1 if not self._is_matrix else self._is_square(dim)
            wanted = f"{specification.name} must be a number, {otherwise}"
            wanted += f", or a {dim} x {dim} matrix" if specification.may_be_matrix else ""
        if not fits:
            raise ValueError(f"{wanted}, got {self.data!r:.60}")

    @property
    def _is_matrix(self) -> bool:
        return self.specification.may_be_matrix and is_matrix(self.data)

    def _is_square(self, dim: int) -> bool:
        return [np.shape(row) for row in self.data] == [(dim,)] * dim


@dataclass(eq=False)
class VariableCoefficient:
    """In one region: a law of the temperature or the time."""

    specification: Specification
    law: Law
    _has_worked: bool = field(default=False, init=False, repr=False)

    @property
    def depends_on_u(self) -> bool:
        return "u" in self.law.variables

    @property
    def depends_on_t(self) -> bool:
        return "t" in self.law.variables

    @cached_property
    def least(self) -> float | None:
        """The least value of a table of positive numbers; None for any other law."""
        if not isinstance(self.law, TabulatedLaw) or self.law.polynomials.coefficients.ndim > 2:
            return None
        least = self.law.polynomials.least()
        return least if least > 0 else None

    @cached_property
    def enthalpy(self) -> Enthalpy:
        """The integral of a capacity. All spaces of a problem share it, so they count alike."""
        return enthalpy_of(self.law)

    def values(self, x: Array, t: float, u: Array) -> Array:
        """The checked values, or else ``Inadmissible``.

        A function that raises after it has worked is taken to be outside its range.
        """
        try:
            values = self._shaped(self.law.values(x, t, u), len(x))
        except (TypeError, ValueError, ArithmeticError) as error:
            if self._has_worked and not isinstance(error, TypeError):
                raise Inadmissible(
                    f"{self.specification} raises {error!r} "
                    f"for u from {u.min():.6g} to {u.max():.6g}"
                ) from error
            error.add_note(f"in {self.specification}, for u of shape {u.shape}")
            raise
        self._has_worked = True
        self.require_finite(values, "finite", x, t, u)
        self._refuse(self.specification.violation_in(values), x, t, u)
        return values

    def slopes(self, x: Array, t: float, u: Array) -> Array:
        """The derivatives with respect to ``u``."""
        return self._shaped(self.law.slopes(x, t, u), len(x))

    def require_finite(self, values: Array, wanted: str, x: Array, t: float, u: Array) -> None:
        """Raise ``Inadmissible`` unless all are finite. ``wanted`` words that for the message."""
        self._refuse(self.specification.violation(np.isfinite(values), wanted, values), x, t, u)

    def _refuse(self, violation: Violation | None, x: Array, t: float, u: Array) -> None:
        if violation is None:
            return
        i = violation.point
        when = f", t = {t:g}" if self.depends_on_t else ""
        raise Inadmissible(
            f"{violation.message}, at u = {u[i]:.6g}, x = {point_name(x[:, i])}{when}"
        )

    def _shaped(self, values: Array, dim: int) -> Array:
        specification = self.specification
        if values.ndim == 1 or specification.is_vector:
            return values
        if not specification.may_be_matrix or len(values) != dim:
            or_matrix = f" or a {dim} x {dim} matrix" if specification.may_be_matrix else ""
            raise ValueError(
                f"{specification.name} must be a number{or_matrix} at each point, got shape "
                f"{values.shape[:-1]}"
            )
        return values[0, 0] if dim == 1 else values


Coefficient: TypeAlias = ConstantCoefficient | VariableCoefficient


def coefficient_of(specification: Specification, data: Any) -> Coefficient:
    """What a user gave: constant if it depends on ``x`` at most, and else variable."""
    name = str(specification)
    if isinstance(data, Melting):
        raise TypeError(f"Melting is a capacity, and cannot be {name}")
    data = plain_if_of_place(data)
    if isinstance(data, Varying):
        law = replace(function_law(data), is_vector=specification.is_vector)
        return VariableCoefficient(specification, law)
    laws = laws_in(data)
    if laws and len(summands_of(data)) > 1:
        raise TypeError(f"{name} cannot be a sum with a law; write the sum as one Varying")
    if laws:
        return VariableCoefficient(specification, laws[0])
    refuse_time(data, name, "" if specification.name == "capacity" else " but through a Varying")
    warn_if_not_of_place(data, name)
    return ConstantCoefficient(specification, data)


def conductivity_of(data: Any, place: str) -> Coefficient:
    """A conductivity is positive, or a positive definite matrix."""
    specification = Specification("conductivity", place, Sign.POSITIVE, may_be_matrix=True)
    return coefficient_of(specification, data)


def reaction_of(data: Any, place: str) -> Coefficient:
    """A reaction may have any sign."""
    return coefficient_of(Specification("reaction", place), data)


def capacity_of(data: Any, place: str) -> Coefficient:
    """A capacity is positive. It may also be 0 where it follows no law."""
    of_law = Specification("capacity", place, Sign.POSITIVE)
    if isinstance(data, Melting):
        return VariableCoefficient(of_law, data.law)
    capacity = coefficient_of(Specification("capacity", place, Sign.POSITIVE_OR_ZERO), data)
    if capacity.depends_on_t:
        raise TypeError(
            f"capacity{place} cannot depend on time, since the stored heat would then change "
            "without any flow; its Varying may take x and u"
        )
    return capacity if capacity.law is None else VariableCoefficient(of_law, capacity.law)


def velocity_of(data: Any, place: str) -> Coefficient | None:
    """None if nothing moves there."""
    if data is None or (np.isscalar(data) and data == 0):
        return None
    refuse_temperature(data, "velocity" + place)
    return coefficient_of(Specification("velocity", place, is_vector=True), data)


def sensible_part(capacity: Coefficient) -> Coefficient:
    """The capacity without the latent heat of ``Melting``."""
    if isinstance(capacity.law, MeltingLaw):
        return VariableCoefficient(capacity.specification, TabulatedLaw(capacity.law.sensible))
    return capacity
