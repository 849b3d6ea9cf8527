"""Heat that is given in watts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from stops.core.sampling import Data
from stops.heat.data.laws import Law
from stops.heat.data.separable import (
    Compound,
    Expression,
    Separable,
    Spread,
    Tabular,
    has_power,
    is_of_time_alone,
    product_of_data,
    require_data,
    require_data_in_space,
    require_time_argument,
    sum_of,
    summands_of,
)


@dataclass(frozen=True)
class Power(Compound):
    """A source or a Neumann flux that delivers exactly ``watts`` to its region or boundary.

    Like heat flows, they are per depth in 2D and per area in 1D, and for the whole of a body of
    revolution. It adds to other data like a :class:`Separable`.

    :param watts: a number, a function of ``t`` or a :class:`Table`.
    :param shape: a function of ``x``, or a fixed :class:`Local`, in proportion to which they are
        spread. By default they are spread evenly.

    >>> plate = SplineSpace(domains.rectangle(2, 1), 2, refine=2)
    >>> pad = Neumann(Power(5, shape=lambda x: abs(x[0] - 0.7) < 0.1), "ymax")
    >>> u = HeatProblem(plate, boundary=[pad, Dirichlet(0, "ymin")]).steady()
    >>> round(u.heat_flow("ymin"), 9)
    -5.0
    """

    watts: Data
    shape: Data | None = None

    def __post_init__(self) -> None:
        watts = _checked_watts(self.watts)
        shape = _checked_shape(self.shape)
        self._set_summands(*(Spread(summand, shape) for summand in watts))


def _checked_watts(watts: Any) -> tuple[Any, ...]:
    """Their summands. One that varied with ``x`` would deliver its mean, and not the watts."""
    name = "the watts of a Power"
    if not isinstance(watts, Expression | Tabular):
        require_data(watts, name)
        require_time_argument(watts, name)
        watts = Separable(1, watts) if callable(watts) else watts
    summands = summands_of(watts)
    if any(map(_depends_on_x, summands)):
        raise TypeError(f"{name} cannot depend on x; give that as its shape")
    return summands


def _depends_on_x(summand: Any) -> bool:
    return "x" in summand.variables if isinstance(summand, Law) else not is_of_time_alone(summand)


def _checked_shape(shape: Any) -> Expression:
    if not isinstance(shape, Expression):
        require_data_in_space(1 if shape is None else shape, "the shape of a Power")
        return Separable(1 if shape is None else shape, 1)
    if not all(isinstance(s, Separable) and not callable(s.in_time) for s in summands_of(shape)):
        raise TypeError(f"the shape of a Power must depend on x alone, got {shape!r:.60}")
    return shape


def as_density(data: Data, name: str, integral_of: Callable[[Data], float]) -> Data:
    """The data, with each power divided by the integral of its shape."""
    if not has_power(data):
        return data
    summands = []
    for summand in summands_of(data):
        if not isinstance(summand, Spread):
            summands.append(summand)
            continue
        integral = integral_of(summand.shape)
        if not integral > 0:
            raise ValueError(
                f"{name} is a Power whose shape has the integral {integral:g} where it is given, "
                "and that must be positive; a narrow shape is found only as a Local"
            )
        density = product_of_data(summand.shape, 1 / integral)
        summands += summands_of(product_of_data(summand.summand, density))
    return sum_of(*summands)
