"""A thin layer on a boundary or an interface, as users give it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from stops.core.arguments import positive_number
from stops.core.sampling import Data
from stops.heat.data.coefficients import Coefficient, capacity_of, conductivity_of
from stops.spaces.protocols import Where


@dataclass(frozen=True)
class Layer:
    """A sheet that is too thin for elements: it conducts along and across, and stores heat.

    It is listed among the boundary conditions. It takes no room, and the temperature is linear
    across it. The conditions of its sides act on its outer face.

    :param conductivity: as for a region: a number, a function of ``x`` or a law; a matrix or a
        list refers to the axes of the body.
    :param capacity: per volume, likewise.
    :param where: the sides that it covers. Without ``between``, by default all of the boundary.
    :param between: two regions that it lies between, as for :class:`Contact`.

    >>> coat = Layer(0.01, 0.005, where="xmax")  # a resistance of 2
    >>> ends = [Dirichlet(40, "xmin"), Robin(1, 0, "xmax")]
    >>> u = HeatProblem(domains.interval(0, 1), boundary=[*ends, coat]).steady()
    >>> print(u([1.0]).round(6), round(u.mean("xmax"), 6))  # beneath it, and outside
    30.0 10.0
    """

    thickness: float
    conductivity: Any
    capacity: Data = 0
    _: KW_ONLY
    where: Where = None
    between: tuple[Any, Any] | None = None
    coefficient: Coefficient = field(init=False, repr=False, compare=False)
    storage: Coefficient = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        positive_number(self.thickness, "the Layer's thickness")
        for material in self.conductivity, self.capacity:
            if isinstance(material, str | Mapping):
                raise TypeError(
                    f"a Layer has one conductivity and one capacity, got {material!r:.60}; say "
                    "where it lies with where= or between="
                )
        object.__setattr__(self, "coefficient", conductivity_of(self.conductivity, " in a Layer"))
        object.__setattr__(self, "storage", capacity_of(self.capacity, " in a Layer"))
        for material in self.coefficient, self.storage:
            if material.law is not None and material.law.members:
                raise TypeError(
                    f"the {material.specification} may depend on x, t and u alone, got "
                    f"{min(material.law.members)}"
                )
