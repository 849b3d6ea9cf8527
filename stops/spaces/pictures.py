"""From functions in spaces to the cells and values that ``stops.output`` draws."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from stops.core.arrays import Array
from stops.core.faces import behind
from stops.output.field_plot import Picture, draw_values
from stops.spaces.protocols import Space

SMOOTH_CELLS = {1: 400, 2: 20_000, 3: 12_000}  # about this many make a smooth picture
FINE_ENOUGH = 50_000  # functions, from which on elements need not be cut for a picture


class Function(Protocol):
    """What a picture needs of a ``Field``."""

    @property
    def space(self) -> Space: ...

    @property
    def coefficients(self) -> Array: ...


def draw_functions(
    functions: Sequence[Function], ax: Any, label: str, style: Mapping[str, Any]
) -> Picture:
    """A picture of the first function on the scale of all, which can then show the others."""
    finest = max((function.space for function in functions), key=lambda space: space.size)
    dim = behind(finest.domain).dim
    subdivisions = 2 if finest.size < FINE_ENOUGH else 1
    cells = finest.cells(subdivisions, at_least=SMOOTH_CELLS[dim], surface=dim == 3)
    others = {function.space for function in functions} - {finest}
    probes = {space: space.probes(cells.points.T) for space in others}

    def values(frame: int) -> Array:
        function = functions[frame]
        if function.space in probes:
            return probes[function.space] @ function.coefficients
        return cells.values(function.coefficients)

    return draw_values(cells, values, len(functions), ax, label, style)
