"""A capacity with latent heat."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stops.core.arguments import positive_number, real_numbers
from stops.core.arrays import Array
from stops.core.piecewise import PiecewisePolynomial
from stops.heat.data.laws import MeltingLaw
from stops.heat.data.tables import Table


@dataclass(frozen=True)
class Melting:
    """The capacity of a material that melts between two temperatures. All is per volume.

    The liquid's share rises linearly from ``solidus`` to ``liquidus``. It weights the two
    capacities, and takes up the latent heat. No slab can step over that heat.

    :param solid: the capacity of the solid: a number, or a :class:`Table` in ``u``.
    :param liquid: that of the liquid.
    :param latent_heat: density times the specific heat of fusion.

    >>> wax = Melting(solid=2, liquid=2, latent_heat=100, solidus=50, liquidus=52)
    >>> space = SplineSpace(domains.interval(0, 1), 1)
    >>> u = HeatProblem(space, TimeSlabs([0, 1], 1), capacity=wax, source=180, initial=20).solve()
    >>> print(u([0.5], 1).round(4))
    60.0
    """

    solid: float | Table
    liquid: float | Table
    latent_heat: float
    solidus: float
    liquidus: float
    law: MeltingLaw = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        latent_heat = _finite_number(self.latent_heat, "latent_heat")
        solidus = _finite_number(self.solidus, "solidus")
        liquidus = _finite_number(self.liquidus, "liquidus")
        if latent_heat < 0:
            raise ValueError(f"latent_heat must not be negative, got {latent_heat:g}")
        if solidus >= liquidus:
            raise ValueError(
                f"solidus must be below liquidus, got {solidus:g} and {liquidus:g}; "
                "give a pure substance a narrow range, such as 0.5 K"
            )
        solid = _capacity(self.solid, "solid", solidus)
        liquid = _capacity(self.liquid, "liquid", liquidus)
        share = PiecewisePolynomial.joining(np.array([solidus, liquidus]), np.array([0.0, 1.0]))
        capacity = _mixture(solid, liquid, share, latent_heat)
        sensible = _mixture(solid, liquid, share, 0)
        latent = PiecewisePolynomial(share.breaks, latent_heat * share.coefficients)
        object.__setattr__(self, "law", MeltingLaw(capacity, sensible, latent))


def _mixture(
    solid: PiecewisePolynomial,
    liquid: PiecewisePolynomial,
    share: PiecewisePolynomial,
    latent_heat: float,
) -> PiecewisePolynomial:
    """``solid + share (liquid − solid) + latent_heat share'``, of three piecewise linear ones."""
    breaks = np.unique(np.concatenate([solid.breaks, liquid.breaks, share.breaks]))
    base, base_slope = _lines(solid, breaks)
    gain, gain_slope = _lines(liquid, breaks) - _lines(solid, breaks)
    melted, melted_slope = _lines(share, breaks)
    constant = base + melted * gain + latent_heat * melted_slope
    linear = base_slope + melted * gain_slope + melted_slope * gain
    quadratic = melted_slope * gain_slope
    return PiecewisePolynomial(breaks, np.array([constant, linear, quadratic]))


def _lines(function: PiecewisePolynomial, breaks: Array) -> Array:
    """The coefficients of a piecewise linear function, for breaks that include its own."""
    return PiecewisePolynomial.joining(breaks, function(breaks)).coefficients


def _capacity(given: Any, name: str, knot: float) -> PiecewisePolynomial:
    if not callable(given):
        return PiecewisePolynomial.joining(
            np.array([knot]), np.array([positive_number(given, name)])
        )
    if not isinstance(given, Table) or given.u is None or given.values.ndim > 1:
        raise TypeError(f"{name} must be a number or a Table of numbers in u, got {given!r:.60}")
    if given.values.min() <= 0:
        raise ValueError(f"{name} must be positive, but its Table has {given.values.min():g}")
    return PiecewisePolynomial.joining(given.u, given.values)


def _finite_number(given: Any, name: str) -> float:
    number = real_numbers(given, name)
    if number.ndim or not np.isfinite(number):
        raise ValueError(f"{name} must be one finite number, got {given!r:.60}")
    return float(number)
