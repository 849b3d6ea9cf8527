"""From Dirichlet data to the coefficients of the functions on their boundary.

Each condition is projected on its own part, and coefficients that several share are averaged. One
projection for all would overshoot wherever two conditions disagree.
"""

from collections.abc import Sequence

import numpy as np

from stops.core.arrays import Array
from stops.heat.conditions import Dirichlet
from stops.heat.equation import Equation
from stops.heat.supplies import Supply, forcing_of
from stops.spaces.projection import trace_averaging, trace_projection
from stops.spaces.protocols import Space
from stops.spacetime.forcing import Forcing
from stops.spacetime.profile import Amplitude


def fixed_values_of(equation: Equation, space: Space, points: int) -> Forcing:
    """The coefficients of the functions on the fixed boundary, in rising order."""
    conditions = [(each, part) for each, part in equation.conditions if isinstance(each, Dirichlet)]
    shares = trace_averaging(space, [part for _, part in conditions])
    forcings = []
    for (condition, part), share in zip(conditions, shares, strict=True):
        supply = Supply("the Dirichlet value", condition.value, space.quadrature(part, points))
        loads = forcing_of([supply], space.size)
        if not loads.is_zero:
            forcings.append(loads.mapped(share @ trace_projection(space, part, points)))
    return _added(forcings, len(space.functions_on(equation.fixed_boundary)))


def _added(forcings: Sequence[Forcing], size: int) -> Forcing:
    """Shapes with equal amplitudes become one, which keeps the rank of the loads low."""
    amplitudes: list[Amplitude] = []
    shapes: list[Array] = []
    for forcing in forcings:
        for amplitude, shape in zip(forcing.amplitudes, forcing.shapes, strict=True):
            if amplitude not in amplitudes:
                amplitudes.append(amplitude)
                shapes.append(np.zeros(size))
            shapes[amplitudes.index(amplitude)] += shape
    sampled = [each for forcing in forcings for each in forcing.sampled]
    watches = [each for forcing in forcings for each in forcing.watches]
    return Forcing(np.reshape(shapes, (len(shapes), size)), amplitudes, sampled, watches)
