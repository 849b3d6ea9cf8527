"""A linear problem on the next level of its multigrid cycle."""

from functools import cache, partial

from stops.heat.discretisation import Discretisation
from stops.operators.base import Operator
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Identity
from stops.solvers.shifted import automatic
from stops.spaces.protocols import Space
from stops.spacetime.methods.hierarchy import hierarchy, slabs_of
from stops.spacetime.periodic import without_corner
from stops.spacetime.system import Pencil


def coarsened(problem: Discretisation) -> tuple[Discretisation, Operator]:
    """The coarser problem, and the prolongation of its free unknowns."""
    cylinder = problem.cylinder
    L = without_corner(cylinder.system)
    if len(L.time) > 1:
        (step,) = hierarchy(L, cylinder.coarse_spaces, automatic, levels=2)
        timeline = slabs_of(step.coarse)
        pencils = step.coarse.pencils
        prolongation: Operator = BlockDiagonal(step.prolongations)
    else:
        space = next(cylinder.coarse_spaces(L.pencils[0]), None)
        if space is None:
            raise ValueError("one slab on the coarsest space cannot be coarsened")
        timeline = cylinder.timeline
        pencils = (space.pencil,)
        prolongation = Kronecker(Identity(timeline.size), space.prolongation)
    spaces = list(map(cache(partial(_space_with, problem)), pencils))
    coarse = Discretisation(problem.equation, spaces, timeline, cylinder.points, cylinder.periodic)
    return coarse, prolongation


def _space_with(problem: Discretisation, pencil: Pencil) -> Space:
    """The space of a slab, or else the next coarser one, that has these matrices."""
    for equations, space in zip(problem.cylinder.equations, problem.spaces, strict=True):
        if equations.pencil == pencil:
            return space
    return problem.spaces[0].coarsen()[0]
