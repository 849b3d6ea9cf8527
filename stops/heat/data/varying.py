"""A user's function of any of the place, the time and the temperature."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from stops.core.arrays import Array
from stops.core.sampling import INTERPOLANTS
from stops.heat.data.laws import OWN_VARIABLES, FunctionLaw, FunctionOfPlace
from stops.heat.data.separable import Compound, Separable

ADVICE = "as in Varying(lambda u: 50 - 0.03 * u)"


@dataclass(frozen=True)
class Varying(Compound):
    """A function whose parameters are named from ``x``, ``t`` and ``u``, in any order.

    It serves as a conductivity, capacity, reaction, source, Neumann flux, Robin transfer,
    emissivity or velocity. It gets ``x`` of shape ``(d, n)``, a float ``t`` and the temperatures
    ``u`` of shape ``(n,)``, and needs no derivative. As a source or flux it adds to other data.
    In a :class:`Coupled`, its parameters may also be named after the members.

    >>> space = SplineSpace(domains.interval(0, 1), 2, refine=4)
    >>> ends = [Dirichlet(0, "xmin"), Dirichlet(2, "xmax")]
    >>> u = HeatProblem(space, conductivity=Varying(lambda u: 1 + u), boundary=ends).steady()
    >>> round(u.heat_flow("xmax"), 6)
    4.0
    """

    function: Callable[..., Any]

    def __post_init__(self) -> None:
        law = function_law(self)
        summand: Any = law
        if law.variables == {"x"}:
            summand = Separable(FunctionOfPlace(law), 1)
        elif law.variables == {"t"}:
            summand = Separable(1, _OfTime(law))
        elif law.variables == {"x", "t"}:
            summand = _OfPlaceAndTime(law)
        self._set_summands(summand)


@dataclass(frozen=True)
class _OfTime:
    law: FunctionLaw

    def __call__(self, t: float) -> Any:
        return self.law.call(t=t)


@dataclass(frozen=True)
class _OfPlaceAndTime:
    law: FunctionLaw

    def __call__(self, x: Array, t: float) -> Any:
        return self.law.call(x=x, t=t)


def function_law(varying: Varying) -> FunctionLaw:
    """Its function as a law, whatever it depends on."""
    return FunctionLaw(varying.function, variables_of(varying.function))


def plain_if_of_place(data: Any) -> Any:
    """A ``Varying`` of ``x`` alone as a plain function; anything else as it is."""
    if isinstance(data, Varying) and function_law(data).variables == {"x"}:
        return FunctionOfPlace(function_law(data))
    return data


def variables_of(function: Any) -> frozenset[str]:
    """Those without defaults, and x, t and u. A library's ``x`` is no place, so it is refused."""
    if not callable(function):
        raise TypeError(f"Varying takes a function, {ADVICE}; got {function!r:.60}")
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        parameters = []
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    is_foreign = any(p.kind is p.POSITIONAL_ONLY for p in named)
    if not named or is_foreign or isinstance(function, INTERPOLANTS):
        raise TypeError(
            f"Varying cannot tell what {function!r:.60} depends on; name its parameters from x, t "
            "and u, as in Varying(lambda u: f(u))"
        )
    variables = [p.name for p in named if p.name in OWN_VARIABLES or p.default is p.empty]
    if not variables:
        raise TypeError(unknown_parameter(named[0].name))
    return frozenset(variables)


def unknown_parameter(name: str) -> str:
    """The message for a parameter that stands for nothing."""
    return (
        "the parameters of a Varying are named from x (the place), t (the time) and u "
        f"(the temperature), {ADVICE}, or in a Coupled after its members; got {name}"
    )
