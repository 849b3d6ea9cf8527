"""Our forms of PyLops' structured operators. A subclass may act otherwise, so it gets none."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pylops

from stops.operators.algebra import Product, Scaled, Sum
from stops.operators.base import Operator, with_dims
from stops.operators.block import Grid, block_on
from stops.operators.block_diagonal import BlockDiagonal
from stops.operators.convert import Foreign, as_operator, as_operators, dims_of
from stops.operators.kronecker import Kronecker
from stops.operators.matrix import Diagonal, Identity, Matrix, Zero, selection


def from_another_library(op: Any) -> Operator:
    """A PyLops or SciPy operator, with as much of its structure as is known."""
    translate = TRANSLATIONS.get(type(op))
    translated = translate(op) if translate else None
    if translated is None:
        return Foreign(op)
    result = with_dims(translated, *dims_of(op))
    result.__dict__.update(_source=op, _forceflat=op.forceflat)
    return result


def _matrix(op: Any) -> Operator:
    repeats = op.shape[0] // op.A.shape[0]
    return Matrix(op.A) if repeats == 1 else Kronecker(op.A, Identity(repeats))


def _identity(op: Any) -> Operator | None:
    return Identity(op.shape[0]) if op.dims == op.dimsd else None


def _restriction(op: Any) -> Operator | None:
    """With a repeated index, PyLops' adjoint is not the transpose."""
    numbers = np.arange(op.shape[1]).reshape(op.dims)
    picked = np.take(numbers, op.iava, axis=op.axis).ravel()
    return selection(picked, op.shape[1]) if len(np.unique(picked)) == len(picked) else None


def _blocks(rows: Sequence[Sequence[Any]]) -> Operator | None:
    heights = [row[0].shape[0] for row in rows]
    widths = [block.shape[1] for block in rows[0]]
    if any([block.shape[1] for block in row] != widths for row in rows):
        return None
    given = {
        (i, j): block
        for i, row in enumerate(rows)
        for j, block in enumerate(row)
        if type(block) is not pylops.Zero
    }
    blocks = dict(zip(given, as_operators(given.values()), strict=True))
    return block_on(Grid(heights, widths, blocks))


def _vertical_stack(op: Any) -> Operator | None:
    if all(type(row) is pylops.HStack for row in op.ops):
        in_columns = _blocks([row.ops for row in op.ops])
        if in_columns is not None:
            return in_columns
    return _blocks([[row] for row in op.ops])


_ONE = pylops.Identity(1)  # PyLops keeps the classes of its algebra private, so we ask it for them

TRANSLATIONS: dict[type, Callable[[Any], Operator | None]] = {
    pylops.MatrixMult: _matrix,
    pylops.Diagonal: lambda op: Diagonal(np.broadcast_to(op.diag, op.dims).ravel()),
    pylops.Identity: _identity,
    pylops.Zero: lambda op: Zero(op.shape),
    pylops.Restriction: _restriction,
    pylops.Kronecker: lambda op: Kronecker(op.Op1, op.Op2),
    pylops.BlockDiag: lambda op: BlockDiagonal(op.ops),
    pylops.Block: lambda op: _vertical_stack(op.Op),
    pylops.VStack: _vertical_stack,
    pylops.HStack: lambda op: _blocks([op.ops]),
    type(_ONE + _ONE): lambda op: Sum(op.args),
    type(_ONE @ _ONE): lambda op: Product(op.args),
    type(2 * _ONE): lambda op: Scaled(op.args[1], as_operator(op.args[0])),
    type(_ONE.H): lambda op: as_operator(op.A).H,
    type(_ONE.T): lambda op: as_operator(op.A).T,
}
