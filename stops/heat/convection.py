"""The velocity, and whether the mesh is fine enough for it."""

import warnings
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from stops.core.arrays import Array, divide
from stops.core.errors import user_stacklevel
from stops.heat.coefficients import Variable
from stops.heat.materials import Role, warn_if_not_of_place
from stops.heat.separable import refuse_temperature, refuse_time
from stops.heat.varying import Varying, function_law, plain_if_of_place
from stops.spaces.coefficients import vector_at
from stops.spaces.protocols import Quadrature

LARGEST_PECLET = 1  # beyond it, linear elements oscillate at a boundary layer
ROUNDING = 1e-9  # of a Péclet number
HAT = 3  # h² ∫ φ'² / ∫ φ² for a hat function on elements of the length h


@dataclass(frozen=True, eq=False)
class SteadyVelocity:
    """The velocity in one region: a vector, or a function of ``x``."""

    data: Any
    place: str = ""

    def at(self, q: Quadrature) -> Array:
        """The checked values, laid out as the advection of ``q.matrix``."""
        if not callable(self.data) and np.size(self.data) != q.dim:
            raise ValueError(
                f"velocity{self.place} must be a vector of length {q.dim}, a function or a mapping "
                f"from patch numbers or region names, got {self.data!r:.60}"
            )
        return vector_at(q, self.data, "velocity")


Velocity: TypeAlias = SteadyVelocity | Variable


def velocity_of(data: Any, place: str) -> Velocity | None:
    """What a user gave as a region's velocity, checked; None if nothing moves there."""
    if data is None or (np.isscalar(data) and data == 0):
        return None
    name = "velocity" + place
    refuse_temperature(data, name)
    data = plain_if_of_place(data)
    if isinstance(data, Varying):
        return Variable(Role("velocity", place), function_law(data))
    refuse_time(data, name, " but through a Varying")
    warn_if_not_of_place(data, name)
    return SteadyVelocity(data, place)


def drift_of(advection: Array, conductivity: Array) -> Array:
    """``capacity velocity``, over the conductivity in its direction: an inverse length."""
    if conductivity.ndim == 1:
        return np.asarray(advection / conductivity)
    along = (advection[:, None] * conductivity * advection).sum(axis=(0, 1))
    return np.asarray(advection * divide((advection**2).sum(axis=0), along))


def cell_peclet(q: Quadrature, drift: Array) -> float:
    """The largest of ``peclet_numbers``."""
    return float(peclet_numbers(q, drift).max())


def peclet_numbers(q: Quadrature, drift: Array) -> Array:
    """``|drift| h / 2`` for each function, where ``h`` is the functions' spacing along the flow.

    Each function tells its own ``h``, by the ratio of its norm to that of its derivative.
    """
    largest = abs(drift).max()
    if not largest:
        return np.zeros(q.dof_count)
    drift = drift / largest
    squares = (drift**2).sum(axis=0)
    of_values = q.matrix(mass=squares**2).diagonal()
    along = squares if q.dim == 1 else drift[:, None] * drift
    of_slopes = q.matrix(diffusion=along).diagonal()
    return np.asarray(largest * np.sqrt(HAT * divide(of_values, of_slopes)) / 2)


def warn_if_too_coarse(peclet: float) -> bool:
    """Warn of a cell Péclet number that is too large, and tell whether it was."""
    if peclet <= LARGEST_PECLET + ROUNDING:
        return False
    warnings.warn(
        f"the cell Péclet number, capacity |velocity| h / (2 conductivity), is {peclet:.3g}. Above "
        f"{LARGEST_PECLET} the temperature may oscillate; make the elements "
        f"{peclet / LARGEST_PECLET:.3g} times shorter along the flow, at least where the "
        "temperature changes quickly",
        RuntimeWarning,
        stacklevel=user_stacklevel(),
    )
    return True
