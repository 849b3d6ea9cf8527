"""Parts that closed cavities connect, and that have no way out for their heat.

With a net source, such a part heats up until that is lost in the rounding of its radiation. The
solver would take this for a steady state.
"""

import numpy as np

from stops.core.arrays import components
from stops.heat.conditions import CavitySurface, Neumann, has_ambient
from stops.heat.equation import Equation
from stops.heat.system import HeatSystem
from stops.heat.terms.coefficients import State
from stops.heat.terms.exchange import Reaction, Source
from stops.spaces.geometry.entities import EntitySet
from stops.spacetime.nonlinear.pseudo_transient import require_balanced


def require_balance_where_sealed(system: HeatSystem, t: float, u: State | None = None) -> None:
    """Without a state, only the parts are checked whose sources follow no law."""
    equation = system.equation
    if equation.terms or system.member_loads:
        return
    laws = [term for term in system.forces.recorded if isinstance(term, Source | Reaction)]
    for part in _sealed_parts(equation):
        rates = [rate for rate, _ in equation.reaction.on(part)]
        if any(rate.law is None and rate.least != 0 for rate in rates):
            continue  # it has a steady state, though that may be unstable
        own = [term for term in laws if _reaches(term.q.entities, part, equation)]
        dofs = system.space.functions_on(part)
        gains = [system.load.at(t)[dofs]]
        sizes = abs(gains[0])
        if own and u is None:
            continue
        for term in own:
            assert u is not None
            gains.append(-term.force(u, t)[dofs])
            sizes += abs(gains[-1]) + abs(term.jacobian(u, t) @ u.coefficients)[dofs]
        require_balanced(np.array([np.sum(gains)]), np.array([sizes.sum()]))


def _reaches(entities: EntitySet, part: EntitySet, equation: Equation) -> bool:
    cells = equation.geometry.owners(entities) if entities.on_boundary else entities.indices
    return bool(np.isin(cells, part.indices).any())


def _sealed_parts(equation: Equation) -> list[EntitySet]:
    if not any(isinstance(condition, CavitySurface) for condition, _ in equation.conditions):
        return []
    geometry = equation.geometry
    bodies = geometry.body_ids
    outside = int(bodies.max()) + 1
    cavities: dict[object, int] = {}
    links = [np.empty((2, 0), int)]
    for condition, sides in equation.conditions:
        end = outside
        if isinstance(condition, CavitySurface) and not has_ambient(condition):
            end = cavities.setdefault(condition.cavity, outside + 1 + len(cavities))
        if not isinstance(condition, Neumann):
            links.append(np.stack(np.broadcast_arrays(bodies[geometry.owners(sides)], end)))
    labels = components(outside + 1 + len(cavities), *np.hstack(links))
    sealed = np.setdiff1d(labels[outside + 1 :], labels[outside])
    return [geometry.whole.with_indices(np.flatnonzero(labels[bodies] == n)) for n in sealed]
