"""Coefficients: constant ones, which may depend on ``x``, and those that follow a law."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from stops.core.arguments import real_numbers
from stops.core.arrays import Array, adjugate
from stops.core.piecewise import PiecewisePolynomial
from stops.core.ranges import UNBOUNDED, ValueRange
from stops.core.sampling import point_name
from stops.heat.data.enthalpy import Enthalpy, ExactEnthalpy, Reference, enthalpy_of
from stops.heat.data.laws import (
    DiagonalLaw,
    FunctionLaw,
    FunctionOfPlace,
    Law,
    MeltingLaw,
    Readings,
    TabulatedLaw,
    VectorLaw,
    member_slopes,
)
from stops.heat.data.melting import Melting
from stops.heat.data.separable import (
    Expression,
    Separable,
    Tabular,
    law_of,
    refuse_if_not_of_place,
)
from stops.heat.data.varying import Varying, function_law
from stops.spaces.coefficients import (
    is_matrix,
    scalar_at,
    scalar_or_matrix_at,
    symmetric_at,
    vector_at,
)
from stops.spaces.protocols import Quadrature
from stops.spacetime.data.time_factors import Scans
from stops.spacetime.evolution import Inadmissible

NO_READINGS: Readings = {}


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
    #: False for that of a node or a stream.
    has_place: bool = True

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

    def for_run(self, bounds: ValueRange, scans: Scans | None) -> "ConstantCoefficient":
        return self

    @property
    def least(self) -> float | None:
        """The value of one that is a number; None for any other."""
        if callable(self.data) or np.size(self.data) > 1:
            return None
        return float(np.ravel(self.data)[0])

    def as_law(self) -> "Coefficient":
        """The same values, as a law that is evaluated whenever they are needed."""
        return VariableCoefficient(self.specification, FunctionLaw(self._values_at, frozenset("x")))

    def _values_at(self, x: Array) -> Any:
        return self.data(x) if callable(self.data) else self.data

    def at(self, q: Quadrature) -> Array:
        """The checked values at the points, laid out as a coefficient of ``q.matrix``."""
        specification = self.specification
        if not callable(self.data):
            self._require_uniform(q.dim)
        evaluate = scalar_or_matrix_at if specification.may_be_matrix else scalar_at
        evaluate = vector_at if specification.is_vector else evaluate
        values = evaluate(q, self.data, specification.name)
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
            fits = self._is_square(dim) if self._is_matrix else np.size(self.data) == 1
            wanted = f"{specification.name} must be a number, {otherwise}"
            if specification.may_be_matrix:
                wanted += f", or a {dim} x {dim} matrix or its diagonal"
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
    #: The law as it was given, if this one is held within the bounds of a run.
    original: "VariableCoefficient | None" = None
    bounds: ValueRange = UNBOUNDED
    _has_worked: bool = field(default=False, init=False, repr=False)

    def for_run(self, bounds: ValueRange, scans: Scans | None) -> "VariableCoefficient":
        """The coefficient whose law is never asked for a temperature beyond the bounds."""
        original = self.original or self
        return VariableCoefficient(
            self.specification, original.law.for_run(bounds, scans), original, bounds
        )

    def as_law(self) -> "Coefficient":
        return self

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
        """The integral of a capacity. Within the bounds, all runs and spaces count it alike."""
        if isinstance(self.law, TabulatedLaw):
            return ExactEnthalpy(self.enthalpy_table)
        return enthalpy_of(self.law, (self.original or self).reference)

    @cached_property
    def enthalpy_table(self) -> PiecewisePolynomial:
        """The integral of a capacity that is a table."""
        assert isinstance(self.law, TabulatedLaw)
        if self.original is None:
            return self.law.polynomials.antiderivative(0, 0)
        inside = self.bounds.clip(0)
        heat = float(self.original.enthalpy_table(np.array(inside)))
        return self.law.polynomials.antiderivative(inside, heat)

    @cached_property
    def reference(self) -> Reference:
        """The temperature from which a function is integrated."""
        return Reference()

    def values(self, x: Array, t: float, u: Array, readings: Readings = NO_READINGS) -> Array:
        """The checked values, or else ``Inadmissible``.

        A function that raises after it has worked is taken to be outside its range.
        """
        try:
            values = self._in_shape(self.law.reading(readings).values(x, t, u), len(x))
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

    def slopes(self, x: Array, t: float, u: Array, readings: Readings = NO_READINGS) -> Array:
        """The derivatives with respect to ``u``."""
        return self._in_shape(self.law.reading(readings).slopes(x, t, u), len(x))

    def member_slopes(self, name: str, x: Array, t: float, u: Array, readings: Readings) -> Array:
        """Those with respect to a member, or in the first axis to each component of a gradient."""
        slopes = member_slopes(self.law, name, readings, x, t, u)
        return np.array([self._in_shape(each, len(x)) for each in slopes])

    def require_finite(self, values: Array, wanted: str, x: Array, t: float, u: Array) -> None:
        """Raise ``Inadmissible`` unless all are finite. ``wanted`` words that for the message."""
        self._refuse(self.specification.violation(np.isfinite(values), wanted, values), x, t, u)

    def _refuse(self, violation: Violation | None, x: Array, t: float, u: Array) -> None:
        if violation is None:
            return
        i = violation.point
        where = f", x = {point_name(x[:, i])}" if self.specification.has_place else ""
        when = f", t = {t:g}" if self.depends_on_t else ""
        raise Inadmissible(f"{violation.message}, at u = {u[i]:.6g}{where}{when}")

    def _in_shape(self, values: Array, dim: int) -> Array:
        specification = self.specification
        if specification.is_vector:
            if values.shape[:-1] != (dim,) and (dim > 1 or values.ndim > 1):
                raise ValueError(
                    f"{specification} must have {dim} components, got shape {values.shape[:-1]}; "
                    "give a list with a number, a function or a Table for each"
                )
            return values.reshape(dim, -1)
        if values.ndim == 1:
            return values
        if not specification.may_be_matrix or len(values) != dim:
            or_matrix = f" or a {dim} x {dim} matrix" if specification.may_be_matrix else ""
            raise ValueError(
                f"{specification.name} must be a number{or_matrix} at each point, got shape "
                f"{values.shape[:-1]}"
            )
        return values[0, 0] if dim == 1 else values


Coefficient: TypeAlias = ConstantCoefficient | VariableCoefficient


def map_law(coefficient: Coefficient, change: Callable[[Law], Law]) -> Coefficient:
    """The coefficient with a changed law, if that reads members."""
    if coefficient.law is None or not coefficient.law.members:
        return coefficient
    return VariableCoefficient(coefficient.specification, change(coefficient.law))


def coefficient_of(specification: Specification, data: Any) -> Coefficient:
    """What a user gave: constant if it depends on ``x`` at most, and else variable."""
    name = str(specification)
    if isinstance(data, Melting):
        raise TypeError(f"Melting is a capacity, and cannot be {name}")
    if _has_components(data) and (specification.is_vector or specification.may_be_matrix):
        parts = tuple(_law_of_component(specification, each) for each in data)
        law: Law = (VectorLaw if specification.is_vector else DiagonalLaw)(parts)
    elif isinstance(data, Varying):
        law = replace(function_law(data), is_vector=specification.is_vector)
    elif isinstance(data, Expression | Tabular):
        law = law_of(data, specification.is_vector)
    else:
        refuse_if_not_of_place(data, name)
        return ConstantCoefficient(specification, data)
    if law.variables <= {"x"}:
        return ConstantCoefficient(specification, FunctionOfPlace(law))
    return VariableCoefficient(specification, law)


def _has_components(data: Any) -> bool:
    """Whether it is a list in which some entry is a function or a table."""
    return isinstance(data, list | tuple) and any(map(callable, data))


def _law_of_component(specification: Specification, data: Any) -> Law:
    coefficient = coefficient_of(Specification(specification.name, specification.place), data)
    if isinstance(coefficient, VariableCoefficient):
        return coefficient.law
    return law_of(Separable(coefficient.data, 1))


def conductivity_of(data: Any, place: str) -> Coefficient:
    """A conductivity is positive, or a positive definite matrix, or the diagonal of one."""
    is_list = isinstance(data, list | tuple | np.ndarray) and not _has_components(data)
    if is_list and not is_matrix(data) and np.ndim(data) == 1 and len(data) in (2, 3):
        data = np.diag(real_numbers(data, "conductivity" + place))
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
            "without any flow; it may depend on x and u"
        )
    return capacity if capacity.law is None else VariableCoefficient(of_law, capacity.law)


def velocity_of(data: Any, place: str) -> Coefficient | None:
    """None if nothing moves there."""
    if data is None or (np.isscalar(data) and data == 0):
        return None
    velocity = coefficient_of(Specification("velocity", place, is_vector=True), data)
    if velocity.depends_on_u:
        raise TypeError(f"velocity{place} cannot depend on the temperature u, got {data!r:.60}")
    return velocity


def sensible_part(capacity: Coefficient) -> Coefficient:
    """The capacity without the latent heat of ``Melting``."""
    if isinstance(capacity.law, MeltingLaw):
        return VariableCoefficient(capacity.specification, TabulatedLaw(capacity.law.sensible))
    return capacity
