"""From a problem on a section to that on its body of revolution."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

from stops.core.sampling import Data
from stops.heat.conditions import Condition, Dirichlet
from stops.heat.equation import Equation
from stops.spaces.axisymmetric import axis_of, revolve
from stops.spaces.field import Field
from stops.spaces.geometry.entities import EntitySet
from stops.spaces.protocols import Space
from stops.spaces.regions import Assignment


def about_the_axis(
    equation: Equation, spaces: Sequence[Space]
) -> tuple[Equation, tuple[Space, ...]]:
    """The equation with no condition spread to the axis, and spaces that integrate with ``2πr``."""
    conditions = list(_conditions_off(axis_of(spaces[0]), equation))
    initial = equation.initial.map(_revolved_initial)
    equation = replace(equation, conditions=conditions, initial=initial)
    return equation, tuple(map(cache(revolve), spaces))


def _conditions_off(axis: EntitySet, equation: Equation) -> Iterator[Assignment[Condition]]:
    """A flux that names the axis may stay, since it has no area to act on."""
    for condition, part in equation.conditions:
        on_axis = part & axis
        if on_axis and condition.where is None:
            part -= axis
            if not part:
                raise ValueError(
                    f"{type(condition).__name__} without where matches no side: other conditions "
                    "take all but the axis, which has no area"
                )
        elif on_axis and isinstance(condition, Dirichlet):
            raise ValueError(
                f"{equation.geometry.name_of(on_axis)} lies on the axis, which has no area and "
                "cannot have Dirichlet data; leave it out of where, as symmetry needs no condition"
            )
        yield Assignment(condition, part)


def _revolved_initial(value: Data, place: str) -> Data:
    """A field of the problem's own space is then known as such, and keeps its coefficients."""
    if isinstance(value, Field):
        return Field(revolve(value.space), value.coefficients)
    return value
