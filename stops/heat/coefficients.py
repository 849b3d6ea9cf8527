"""From what a user gives for a coefficient to a constant material, or to one that follows a law."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from stops.core.arrays import Array
from stops.core.faces import behind
from stops.core.sampling import point_name
from stops.heat.laws import FunctionLaw, Law, MeltingLaw, TabulatedLaw
from stops.heat.materials import Material, Sign, is_definite, warn_if_not_of_place
from stops.heat.melting import Melting
from stops.heat.separable import laws_in, refuse_time, terms_of
from stops.heat.varying import Varying, function_law, plain_if_of_place
from stops.spacetime.laws import Inadmissible


@dataclass(frozen=True, eq=False)
class Variable:
    """One coefficient in one region that depends on the temperature or the time."""

    name: str
    law: Law
    place: str = ""  # such as " in patch 3", for messages
    sign: Sign = Sign.ANY
    may_be_matrix: bool = False

    @property
    def of_temperature(self) -> bool:
        return "u" in self.law.variables

    @property
    def of_time(self) -> bool:
        return "t" in self.law.variables

    @cached_property
    def least(self) -> float | None:
        """The least value of a table of positive numbers; None for any other law."""
        if not isinstance(self.law, TabulatedLaw) or self.law.polynomials.coefficients.ndim > 2:
            return None
        least = self.law.polynomials.least()
        return least if least > 0 else None

    def values(self, x: Array, t: float, u: Array) -> Array:
        """Numbers ``(n,)`` or matrices ``(d, d, n)``, or else ``Inadmissible``.

        A function that raises after it has worked is taken to be outside its range.
        """
        try:
            values = self._shaped(self.law.values(x, t, u), len(x))
        except (TypeError, ValueError, ArithmeticError) as error:
            if vars(self).get("_has_worked") and not isinstance(error, TypeError):
                raise Inadmissible(
                    f"{self.name}{self.place} raises {error!r} for u from {u.min():.6g} "
                    f"to {u.max():.6g}"
                ) from error
            error.add_note(f"in {self.name}{self.place}, for u of shape {u.shape}")
            raise
        vars(self)["_has_worked"] = True
        self.require(np.isfinite(values), "finite", values, x, t, u)
        if values.ndim > 1:
            self.require(is_definite(values), "symmetric and positive definite", values, x, t, u)
        elif self.sign is not Sign.ANY:
            self.require(self.sign.admits(values), self.sign.value, values, x, t, u)
        return values

    def slopes(self, x: Array, t: float, u: Array) -> Array | None:
        """The derivatives with respect to ``u``; None if it does not depend on that."""
        return self._shaped(self.law.slopes(x, t, u), len(x)) if self.of_temperature else None

    def vectors(self, x: Array, t: float, u: Array) -> Array:
        """The values ``(d, n)`` of a velocity, or else ``Inadmissible``."""
        assert isinstance(self.law, FunctionLaw), "tables hold no vectors"
        values = self.law.vectors(x, t, u)
        self.require(np.isfinite(values), "finite", values, x, t, u)
        return values

    def require(
        self, valid: Array, wanted: str, values: Array, x: Array, t: float, u: Array
    ) -> None:
        """Name the first point at which something is not valid."""
        if valid.all():
            return
        i = int(np.argmin(valid.reshape(-1, len(u)).all(axis=0)))
        when = f", t = {t:g}" if self.of_time else ""
        raise Inadmissible(
            f"{self.name} must be {wanted}, but is {values[..., i].tolist()}{self.place}, "
            f"at u = {u[i]:.6g}, x = {point_name(x[:, i])}{when}"
        )

    def _shaped(self, values: Array, dim: int) -> Array:
        if values.ndim == 1:
            return values
        if not self.may_be_matrix or len(values) != dim:
            or_matrix = f" or a {dim} x {dim} matrix" if self.may_be_matrix else ""
            raise ValueError(
                f"{self.name} must be a number{or_matrix} at each point, got shape "
                f"{values.shape[:-1]}"
            )
        return values[0, 0] if dim == 1 else values


Coefficient: TypeAlias = Material | Variable


def coefficient_of(
    name: str,
    data: Any,
    place: str = "",
    sign: Sign = Sign.POSITIVE,
    may_be_matrix: bool = False,
) -> Coefficient:
    """A ``Material`` wherever that can hold the data."""
    if isinstance(data, Melting):
        raise TypeError(f"Melting is a capacity, and cannot be {name}{place}")
    data = plain_if_of_place(data)
    law = _law_of(data, name + place)
    if law is not None:
        return Variable(name, law, place, sign, may_be_matrix)
    refuse_time(data, name + place, "" if name == "capacity" else " but through a Varying")
    warn_if_not_of_place(data, name + place)
    return Material(name, data, place, sign, may_be_matrix)


def capacity_of(data: Any, place: str) -> Coefficient:
    """It may be 0 where it follows no law."""
    if isinstance(data, Melting):
        return Variable("capacity", behind(data), place, Sign.POSITIVE)
    capacity = coefficient_of("capacity", data, place, Sign.POSITIVE_OR_ZERO)
    if isinstance(capacity, Material):
        return capacity
    if capacity.of_time:
        raise TypeError(
            f"capacity{place} cannot depend on time, since the stored heat would then change "
            "without any flow; its Varying may take x and u"
        )
    return Variable("capacity", capacity.law, place, Sign.POSITIVE)


def sensible(capacity: Coefficient) -> Coefficient:
    """Without the latent heat of ``Melting``."""
    if isinstance(capacity, Variable) and isinstance(capacity.law, MeltingLaw):
        return replace(capacity, law=TabulatedLaw(capacity.law.sensible))
    return capacity


def _law_of(data: Any, name: str) -> Law | None:
    if isinstance(data, Varying):
        return function_law(data)
    laws = laws_in(data)
    if not laws:
        return None
    if len(terms_of(data)) > 1:
        raise TypeError(f"{name} cannot be a sum with a law; write the sum as one Varying")
    return laws[0]
