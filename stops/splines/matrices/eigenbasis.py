"""The eigenfunctions of a box with constant coefficients, which are products of 1D ones."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from stops.core.arrays import Array
from stops.operators.base import Eigenbasis
from stops.operators.kronecker import TrimmingKronecker
from stops.splines.matrices.averaged_form import AveragedForm
from stops.splines.matrices.fast_diagonalisation import LONGEST
from stops.splines.matrices.modes import b_spline_modes

# Of a direction's largest eigenvalue over its second: beyond this, as under strong grading,
# rounding costs the slow modes more digits than it costs a factorisation.
WIDEST_SPECTRUM = 1e7


class _Line(NamedTuple):
    """The eigenpairs of one direction, on its free DOFs."""

    eigenvalues: Array
    vectors: Array

    @property
    def is_accurate(self) -> bool:
        sizes = np.sort(abs(self.eigenvalues))
        return len(sizes) < 2 or bool(sizes[-1] <= WIDEST_SPECTRUM * sizes[1])


def eigenbasis_of_box(mass: AveragedForm, stiffness: AveragedForm) -> Eigenbasis | None:
    """For two forms with constant weights on one patch, and only masses on its sides; else None."""
    if not (mass.exact and stiffness.exact and mass.matches(stiffness) and _is_a_box(mass)):
        return None
    on_sides = [each for each in stiffness.averages if each.entity.side is not None]
    if any(each.direction is not None for each in on_sides):
        return None
    capacity = _weight(mass, None, None)
    is_plain = all(each.entity.side is None and each.direction is None for each in mass.averages)
    if not is_plain or capacity <= 0:
        return None
    lines = [_line(stiffness, axis) for axis in range(mass.dofmap.dim)]
    if not all(line.is_accurate for line in lines):
        return None
    conduction = reduce(np.add.outer, [line.eigenvalues for line in lines]).ravel()
    eigenvalues = (conduction + _weight(stiffness, None, None)) / capacity
    first, *others = (line.vectors for line in lines)
    factors = [first / math.sqrt(capacity), *others]
    return Eigenbasis(eigenvalues, TrimmingKronecker(factors))


def _is_a_box(form: AveragedForm) -> bool:
    """Whether the free DOFs are a tensor product, in the order of a Kronecker product."""
    dofs, *others = form.dofmap.dofs
    if others or dofs.size != form.dofmap.size or max(dofs.shape) > LONGEST:
        return False
    return bool(len(form.free)) and form.constrains_only_whole_sides


def _weight(form: AveragedForm, side: int | None, direction: int | None) -> float:
    """The weight on a side, or inside for None, with derivatives in a direction or in none."""
    return sum(
        each.weight
        for each in form.averages
        if each.entity.side == side and each.direction == direction
    )


def _line(stiffness: AveragedForm, axis: int) -> _Line:
    """The eigenpairs of one axis. Robin terms on the sides across it act on its end functions."""
    dofmap = stiffness.dofmap
    splines = b_spline_modes(dofmap.bases[0][axis])
    K = _weight(stiffness, None, axis) * splines.K.toarray()
    K[0, 0] += _weight(stiffness, 2 * axis, None)
    K[-1, -1] += _weight(stiffness, 2 * axis + 1, None)
    places = np.unravel_index(stiffness.free, dofmap.dofs[0].shape)[axis]
    free = np.flatnonzero(np.bincount(places))
    block = np.ix_(free, free)
    return _Line(*la.eigh(K[block], splines.M.toarray()[block]))
