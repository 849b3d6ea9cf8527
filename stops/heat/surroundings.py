"""A temperature that is typical of what lies around a body."""

import numpy as np

from stops.core.sampling import sample
from stops.heat.conditions import Dirichlet, Neumann
from stops.heat.evolution import HeatEvolution


def surrounding_temperature(evolution: HeatEvolution, t: float) -> float | None:
    """The mean of all Dirichlet values and ambients, if there are any."""
    means = []
    for condition, boundary in evolution.equation.conditions:
        if not isinstance(condition, Neumann):
            data = condition.value if isinstance(condition, Dirichlet) else condition.ambient
            x = evolution.space.quadrature(boundary).x
            means.append(sample(data, "a boundary's temperature", x, t).mean())
    return float(np.mean(means)) if means else None
