"""What every kind of space offers its users on top of the ``Space`` protocol."""

import dataclasses
from collections.abc import Iterator
from typing import Any, Self

from numpy.typing import ArrayLike

from stops.core.arguments import whole_number
from stops.core.arrays import Array
from stops.core.faces import behind
from stops.core.sampling import Data
from stops.operators.algebra import merge_terms
from stops.operators.base import Operator
from stops.spaces.coefficients import scalar_at, scalar_or_matrix_at
from stops.spaces.cuts import NO_CUTS, Cuts
from stops.spaces.field import Field
from stops.spaces.pictures import draw_space
from stops.spaces.projection import project
from stops.spaces.protocols import MOST_POINTS, Coefficient, Quadrature, Space
from stops.spaces.regions import ByRegion, by_region


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FunctionSpace:
    """A space's cuts, and the calls that need nothing but the protocol."""

    _cuts: Cuts = dataclasses.field(default=NO_CUTS, kw_only=True)

    @property
    def cuts(self) -> Cuts:
        """The borders across which the functions may jump.

        :meta private:
        """
        return self._cuts

    def cut(self, cuts: Cuts) -> Self:
        """The same space with just these cuts.

        :meta private:
        """
        return dataclasses.replace(self, _cuts=cuts)

    def project(self: Space, function: Data) -> Array:
        """The coefficients, of shape ``(size,)``, of the L2 projection of ``function(x)``.

        >>> SplineSpace(domains.interval(0, 1), 1, refine=1).project(lambda x: 1 + x[0])
        array([1. , 1.5, 2. ])
        """
        return project(self, function)

    def field(self: Space, coefficients: ArrayLike) -> Field:
        """The function with these coefficients, which can be evaluated and plotted.

        >>> float(SplineSpace(domains.interval(0, 1), 1).field([1, 3])([0.25]))
        1.5
        """
        return Field(self, coefficients)

    def plot(self: Space, ax: Any = None) -> Any:
        """Draw the elements, in 3D on the surface, and the regions with their names.

        Returns the axes.

        >>> wall = domains.blocks({"brick": [(0, 2), (0, 1)], "board": [(2, 3), (0, 1)]})
        >>> [text.get_text() for text in SplineSpace(wall, 2, refine=2).plot().get_legend().texts]
        ['brick', 'board']
        """
        return draw_space(self, ax)

    def mass(self: Space, c: ByRegion = 1) -> Operator:
        """The matrix of ``∫ c u v``, on all functions of the space.

        ``c`` is a number of any sign, a function of ``x``, or a mapping from patches or regions to
        those. It is 0 where a mapping lists nothing.

        >>> SplineSpace(domains.interval(0, 1), 1).mass(6).todense()
        array([[2., 1.],
               [1., 2.]])
        """
        terms = [q.matrix(mass=scalar_at(q, datum, "c")) for datum, q in _placed(self, c, "c")]
        return merge_terms(terms)

    def stiffness(self: Space, k: Coefficient = 1) -> Operator:
        """The matrix of ``∫ ∇v · k ∇u``, on all functions of the space. The rows belong to ``v``.

        ``k`` is a number of any sign, a ``d × d`` matrix, a function of ``x`` that gives either, or
        a mapping from patches or regions to those. It is 0 where a mapping lists nothing.

        >>> rod = domains.interval(0, 1).joined(domains.interval(1, 2))
        >>> SplineSpace(rod, 1).stiffness({0: -2}).todense()
        array([[-2.,  2.,  0.],
               [ 2., -2.,  0.],
               [ 0.,  0.,  0.]])
        """
        terms = [
            q.matrix(diffusion=scalar_or_matrix_at(q, datum, "k"))
            for datum, q in _placed(self, k, "k")
        ]
        return merge_terms(terms)


def points_per_direction(given: int | None, degree: int) -> int:
    """The argument ``points`` of a quadrature, checked. By default a mass matrix is exact."""
    return whole_number(degree + 1 if given is None else given, "points", 1, MOST_POINTS)


def _placed(space: Space, given: Any, name: str) -> Iterator[tuple[Coefficient, Quadrature]]:
    """Each datum of a coefficient, with the quadrature of its region."""
    for datum, region in by_region(given, name, behind(space.domain), default=0).everywhere():
        yield datum, space.quadrature(region)
