"""Random nested expressions of all operators, PyLops' included, against dense algebra."""

from typing import Any, NamedTuple

import numpy as np
import pylops
import pytest
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as spla

import stops
from stops import Block, BlockBidiagonal, BlockDiagonal, Identity, Kronecker, as_operator, inverse

SEEDS = 300
DEPTH = 3
SIZES = (1, 2, 4, 6, 8, 12, 12)  # with many divisors, for Kronecker products
REUSE = 0.35  # how often a part is one that the expression has already
REGULAR = 1e4  # the condition number up to which inverses are compared
RTOL = 1e-10


class Pair(NamedTuple):
    """An operator, and the matrix that it should be."""

    op: Any
    dense: np.ndarray


def is_regular(dense):
    """Also against 1, since terms of that size may have cancelled."""
    if dense.shape[0] != dense.shape[1]:
        return False
    values = la.svdvals(dense)
    return values[-1] * REGULAR > max(values[0], 1)


class Expressions:
    """Each method gives a pair of the shape ``(m, n)``, or None if its kind has none."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.complex_share = self.pick([0, 0.3])
        self.made = {}

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, share):
        return self.rng.random() < share

    def entries(self, *shape):
        real = self.rng.standard_normal(shape)
        return real + 1j * self.rng.random(shape) if self.chance(self.complex_share) else real

    def scalar(self):
        return self.pick([1, -1, 2, 0.5, self.entries(1).item(), self.entries(1).item(), 0])

    def parts(self, size, count):
        if size % count == 0 and self.chance(0.7):
            return [size // count] * count
        cuts = np.sort(self.rng.choice(np.arange(1, size), count - 1, replace=False))
        return np.diff([0, *cuts, size]).tolist()

    def divisors(self, size, count):
        if count == 1:
            return [size]
        proper = [d for d in range(2, size) if size % d == 0]
        first = self.pick(proper if proper and self.chance(0.9) else [1, size])
        return [first, *self.divisors(size // first, count - 1)]

    def any(self, m, n, depth):
        known = self.made.setdefault((m, n), [])
        if known and self.chance(REUSE):
            return self.pick(known)
        kinds = self.COMPOSITES if depth > 0 and self.chance(0.8) else self.LEAVES
        pair = None
        while pair is None:
            pair = self.pick(kinds)(self, m, n, depth - 1)
        known.append(pair)
        return pair

    def ours(self, m, n, depth):
        op, dense = self.any(m, n, depth)
        return Pair(as_operator(op), dense)

    # Leaves

    def matrix(self, m, n, _):
        A = self.entries(m, n) + 2 * np.eye(m, n)
        A = self.pick([A, A, np.tril(A), np.triu(A)])
        given = self.pick([A, sp.csr_array(A), sp.coo_matrix(A)])
        return Pair(stops.Matrix(given), A)

    def matrix_mult(self, m, n, _):
        A = self.entries(m, n) + 2 * np.eye(m, n)
        return Pair(pylops.MatrixMult(self.pick([A, sp.csr_matrix(A)]), dtype=A.dtype), A)

    def opaque(self, m, n, _):
        A = self.entries(m, n) + 2 * np.eye(m, n)
        of_pylops = pylops.FunctionOperator(A.dot, A.conj().T.dot, m, n, dtype=A.dtype)
        return Pair(self.pick([of_pylops, as_operator(spla.aslinearoperator(A))]), A)

    def identity(self, m, n, _):
        return Pair(self.pick([Identity, pylops.Identity])(n), np.eye(n)) if m == n else None

    def diagonal(self, m, n, _):
        values = self.entries(n) + 2
        op = pylops.Diagonal(values, dtype=values.dtype)
        return Pair(op, np.diag(values)) if m == n else None

    def zero(self, m, n, _):
        return Pair(pylops.Zero(m, n), np.zeros((m, n))) if self.chance(0.3) else None

    def restriction(self, m, n, _):
        rows = self.rng.permutation(n)[:m]
        return Pair(pylops.Restriction(n, rows), np.eye(n)[rows]) if m <= n else None

    LEAVES = (matrix, matrix, matrix, matrix_mult, opaque, identity, diagonal, zero, restriction)

    # Algebra

    def added(self, pairs):
        op, dense = pairs[0]
        for term in pairs[1:]:
            a = self.scalar()
            if a == -1:
                op = op - term.op
            elif a == 1:
                op = op + term.op
            else:
                op = op + a * as_operator(term.op)
            dense = dense + a * term.dense
        return Pair(op, dense)

    def sum(self, m, n, depth):
        return self.added([self.any(m, n, depth) for _ in range(self.pick([2, 3]))])

    def product(self, m, n, depth):
        inner = self.pick([n, n, n + 1])
        A = self.any(m, inner, depth)
        B = self.any(inner, n, depth)
        return Pair(A.op @ B.op, A.dense @ B.dense)

    def multiple(self, m, n, depth):
        a = self.scalar()
        op, dense = self.ours(m, n, depth) if np.iscomplex(a) else self.any(m, n, depth)
        return Pair(a * op, a * dense)

    def mirrored(self, m, n, depth):
        op, dense = self.any(n, m, depth)
        return Pair(op.H, dense.conj().T) if self.chance(0.5) else Pair(op.T, dense.T)

    def conjugate(self, m, n, depth):
        op, dense = self.ours(m, n, depth)
        return Pair(op.conj(), dense.conj())

    def inverted(self, m, n, depth):
        op, dense = self.any(m, n, min(depth, 1))
        if not is_regular(dense) or np.linalg.cond(dense) > 50:
            return None
        return Pair(inverse(op, rtol=1e-13), la.inv(dense))

    # Kronecker products

    def kronecker_on(self, heights, widths, depth):
        factors = [self.any(m, n, depth) for m, n in zip(heights, widths, strict=True)]
        ops, matrices = zip(*factors, strict=True)
        dense = matrices[0]
        for matrix in matrices[1:]:
            dense = np.kron(dense, matrix)
        if len(ops) == 2 and self.chance(0.2):
            return Pair(pylops.Kronecker(*ops, dtype=dense.dtype), dense)
        return Pair(Kronecker(*ops), dense)

    def kronecker(self, m, n, depth):
        heights = self.divisors(m, self.pick([2, 2, 3]))
        widths = heights if m == n and self.chance(0.9) else self.divisors(n, len(heights))
        return self.kronecker_on(heights, widths, depth)

    def kronecker_sum(self, m, n, depth):
        if m != n:
            return None
        sizes = self.divisors(n, self.pick([2, 2, 3]))
        terms = [self.kronecker_on(sizes, sizes, depth - 1) for _ in range(self.pick([2, 3, 4]))]
        if self.chance(0.3):
            terms.insert(self.pick([0, 1]), self.identity(n, n, 0))
        return self.added(terms)

    # Blocks

    def blocks_on(self, heights, widths, depth):
        count = len(heights)
        kind = self.pick(["diagonal", "bidiagonal", "lower", "upper", "some"])
        pattern = {
            "diagonal": np.eye(count),
            "bidiagonal": np.eye(count) + np.eye(count, k=-1),
            "lower": np.tril(self.rng.random((count, count)) < 0.7) + np.eye(count),
            "upper": np.triu(self.rng.random((count, count)) < 0.7) + np.eye(count),
            "some": self.rng.permutation(np.eye(count)) + (self.rng.random((count, count)) < 0.3),
        }[kind]
        ops = [[None] * count for _ in heights]
        matrices = [[np.zeros((m, n)) for n in widths] for m in heights]
        for i, j in np.argwhere(pattern):
            ops[i][j], matrices[i][j] = self.any(heights[i], widths[j], depth)
        dense = np.block(matrices)
        diagonal = [ops[i][i] for i in range(count)]
        if kind == "diagonal":
            return Pair(self.pick([BlockDiagonal, pylops.BlockDiag])(diagonal), dense)
        if kind == "bidiagonal":
            return Pair(BlockBidiagonal(diagonal, [ops[i][i - 1] for i in range(1, count)]), dense)
        if self.chance(0.7):
            return Pair(Block(ops), dense)
        for i, j in np.argwhere(pattern == 0):
            ops[i][j] = pylops.Zero(heights[i], widths[j])
        return Pair(pylops.Block(ops), dense)

    def blocks(self, m, n, depth):
        count = min(m, n, self.pick([1, 2, 2, 3, 4]))
        heights = self.parts(m, count)
        widths = heights if m == n and self.chance(0.9) else self.parts(n, count)
        return self.blocks_on(heights, widths, depth)

    def block_sum(self, m, n, depth):
        if m != n:
            return None
        sizes = self.parts(n, min(n, self.pick([2, 3, 4])))
        terms = [self.blocks_on(sizes, sizes, depth - 1) for _ in range(self.pick([1, 2, 3]))]
        other = self.pick([self.kronecker, self.matrix, self.identity, self.any])(n, n, depth - 1)
        terms.insert(self.pick([0, 1]), other)
        return self.added(terms)

    def rearranged(self, m, n, depth):
        """Two operators side by side that have the same blocks in other places."""
        if m != n or n % 4:
            return None
        A, a = self.any(n // 4, n // 4, depth)
        straight = Block([[A, None], [None, A]])
        crossed = Block([[None, A], [A, None]])
        dense = la.block_diag(a, a, np.kron([[0, 1], [1, 0]], a))
        return Pair(BlockDiagonal([straight, crossed]), dense)

    def stack(self, m, n, depth):
        if self.chance(0.5):
            rows = [self.any(size, n, depth) for size in self.parts(m, min(m, 2))]
            ops, matrices = zip(*rows, strict=True)
            return Pair(pylops.VStack(list(ops)), np.vstack(matrices))
        columns = [self.any(m, size, depth) for size in self.parts(n, min(n, 2))]
        ops, matrices = zip(*columns, strict=True)
        return Pair(pylops.HStack(list(ops)), np.hstack(matrices))

    ALGEBRA = (sum, product, multiple, mirrored, conjugate, inverted)
    ARRANGEMENTS = (kronecker, blocks, blocks, rearranged, stack)
    REGROUPED = (kronecker_sum, block_sum)
    COMPOSITES = ALGEBRA + ARRANGEMENTS + 3 * REGROUPED


def assert_close(found, expected, tolerance):
    assert found.shape == expected.shape
    assert np.linalg.norm(found - expected) <= tolerance * max(np.linalg.norm(expected), 1)


def assert_acts_as(op, dense, rng, tolerance):
    for ours, matrix in [(op, dense), (op.H, dense.conj().T), (op.T, dense.T)]:
        x = rng.standard_normal(matrix.shape[1])
        Z = rng.standard_normal((len(x), 2)) + 1j * rng.standard_normal((len(x), 2))
        assert_close(ours @ x, matrix @ x, tolerance)
        assert_close(ours @ Z, matrix @ Z, tolerance)


@pytest.mark.parametrize("seed", range(SEEDS, SEEDS + SEEDS // 2))
@pytest.mark.slow
def test_the_rules_for_large_factors_agree_too(seed, monkeypatch):
    monkeypatch.setattr("stops.solvers.inverse.LONG_FACTOR", 1)
    monkeypatch.setattr("stops.operators.blockwise.DENSE_BLOCK", 1)
    monkeypatch.setattr("stops.solvers.kronecker_sum.SMALL", 2)
    monkeypatch.setattr("stops.solvers.inverse.SMALL", 2)
    test_an_expression_agrees_with_dense_algebra(seed)


@pytest.mark.parametrize(
    "seed",
    [pytest.param(seed, marks=pytest.mark.slow) if seed % 4 else seed for seed in range(SEEDS)],
)
def test_an_expression_agrees_with_dense_algebra(seed):
    build = Expressions(seed)
    n = build.pick(SIZES)
    m = n if build.chance(0.9) else build.pick(SIZES)
    op, dense = build.ours(m, n, DEPTH)

    assert_acts_as(op, dense, build.rng, RTOL)
    assert_close(op.diagonal(), dense.diagonal(), RTOL)
    assert_close(op.tosparse().toarray(), dense, RTOL)
    if is_regular(dense):
        assert_acts_as(inverse(op, rtol=RTOL), la.inv(dense), build.rng, REGULAR * RTOL)


def test_zero_blocks_of_different_shapes_stay_different():
    op = BlockDiagonal([pylops.Zero(3, 1), pylops.Zero(2, 4)])
    assert op.shape == (5, 5)


A = stops.Matrix([[2, 1], [-1, 3]])
B = stops.Matrix([[1, 0], [4, 2]])
ZERO = pylops.Zero(2)
EMPTY = Identity(0)
SHIFT = sp.eye_array(70, k=-1)  # long enough to be marched

REGULAR_EDGES = {
    "empty left factors": Kronecker(EMPTY, A) + Kronecker(EMPTY, B),
    "empty right factors": Kronecker(A, EMPTY) + Kronecker(B, EMPTY),
    "empty long factors": Kronecker(Identity(70), EMPTY) + Kronecker(SHIFT, EMPTY),
    "empty blocks": BlockDiagonal([EMPTY, EMPTY]) + Kronecker(A, EMPTY),
    "one empty block": BlockDiagonal([EMPTY, A]) + B,
    "zero factors": Kronecker(ZERO, B) + Kronecker(A, B) + Kronecker(B, ZERO),
    "terms that cancel": Kronecker(A, B) - Kronecker(A, B) + Kronecker(B, A),
    "zero blocks": BlockDiagonal([A, ZERO]) + BlockDiagonal([ZERO, B]),
    "a zero diagonal": Block([[None, A], [B, None]]) + BlockDiagonal([ZERO, ZERO]),
    "a complex factor of zeros": Kronecker([[0j]], A) + sp.csr_array([[2, 1], [-1, 3]]),
    "two steps back": Kronecker(SHIFT @ SHIFT, B) + Kronecker(Identity(70), 4 * A),
}
SINGULAR_EDGES = {
    "a matrix": A - A,
    "Kronecker products": Kronecker(A, B) - Kronecker(A, B),
    "a commutator": Kronecker(A, Identity(2)) - Kronecker(Identity(2), A),
    "one block": BlockDiagonal([A, B]) - BlockDiagonal([A, A]),
    "a triangle": Block([[A, None], [B, ZERO]]),
    "long factors": Kronecker(SHIFT, A) + Kronecker(SHIFT @ SHIFT, B),
}


@pytest.mark.parametrize("method", [None, "auto"])
@pytest.mark.parametrize("name", REGULAR_EDGES)
def test_zero_and_empty_parts_do_no_harm(name, method):
    op = REGULAR_EDGES[name]
    expected = np.linalg.inv(op.todense())
    assert_acts_as(inverse(op, method=method), expected, np.random.default_rng(0), REGULAR * RTOL)


@pytest.mark.parametrize("name", SINGULAR_EDGES)
def test_a_singular_sum_is_called_singular(name):
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        inverse(SINGULAR_EDGES[name])


def test_factors_that_merge_in_no_order_are_not_swapped_for_ever():
    rng = np.random.default_rng(0)
    n = 33  # one factor is small enough to be decomposed, and two together are not

    def factor():
        return sp.diags_array(1 + rng.random(n))

    op = sum(Kronecker(factor(), factor(), factor()) for _ in range(3))
    assert_close(op / op.diagonal(), np.ones(n**3), RTOL)
