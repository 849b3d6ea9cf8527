"""Products keep their structure, and what is inherited from PyLops is right."""

import numpy as np
import pytest
import scipy.sparse as sp

import stops
from stops import (
    Block,
    BlockBidiagonal,
    BlockDiagonal,
    Diagonal,
    Identity,
    Kronecker,
    Matrix,
    TimeSlabs,
    Zero,
    block_jacobi,
    inverse,
    spacetime_multigrid,
    spacetime_operator,
)
from tests.support import distance, laplacian, random, rod

N = 31
M, K = map(Matrix, rod(N))
TIME = TimeSlabs.uniform(1, 4, 2)
L = spacetime_operator(M, K, TIME)
A, MINUS_B = L.diagonal_blocks[0], L.lower_blocks[0]
p = sp.diags_array([0.5, 1, 0.5], offsets=[-1, 0, 1], shape=(N, N)).tocsc()[:, 1::2]
COARSE = p.shape[1]
IN_KRONECKER_FORM = Kronecker(Identity(4), A) + Kronecker(sp.eye_array(4, k=-1), MINUS_B)
PERIODIC = spacetime_operator(M, K, TIME, periodic=True)
TIME_PROLONGATION = TIME.coarsen()[1]

SYSTEMS = {
    "L": L,
    "adjoint": L.H,
    "multiple": 2j * L,
    "Kronecker form": IN_KRONECKER_FORM,
    "periodic": PERIODIC,
    "a stiffness for each slab": spacetime_operator(M, [K, 2 * K, K + M, K], TIME),
}
PROLONGATIONS = {
    "in space": Kronecker(Identity(TIME.size), p),
    "three factors": Kronecker(Identity(4), Identity(3), p),
    "dense": Kronecker(sp.eye_array(TIME.size), p.toarray()),
    "slab by slab": BlockDiagonal([Kronecker(Identity(3), p)] * 4),
    "in time too": Kronecker(TIME_PROLONGATION, p),
    "in time, by pairs": BlockDiagonal(Kronecker(each, p) for each in TIME_PROLONGATION.blocks),
}


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("prolongation", PROLONGATIONS)
def test_a_galerkin_product_is_solved_slab_by_slab(system, prolongation, factorised):
    fine, P = SYSTEMS[system], PROLONGATIONS[prolongation]
    coarse = P.H @ fine @ P
    dense = P.todense().T @ fine.todense() @ P.todense()
    assert distance(coarse.todense(), dense) < 1e-13
    b = random(len(dense))
    assert distance(coarse / b, np.linalg.solve(dense, b)) < 1e-7
    merges_unlike_slabs = "each slab" in system and "time" in prolongation
    assert max(size for size, _ in factorised) == COARSE * (3 if merges_unlike_slabs else 1)


def test_a_galerkin_product_is_a_system_for_every_method():
    P = PROLONGATIONS["in space"]
    coarse = P.H @ L @ P
    by_hand = spacetime_operator(p.T @ M.tosparse() @ p, p.T @ K.tosparse() @ p, TIME)
    b = TIME.load(np.ones(COARSE))
    assert isinstance(coarse, BlockBidiagonal) and len(spacetime_multigrid(coarse).levels) == 2
    assert distance(block_jacobi(coarse) @ b, block_jacobi(by_hand) @ b) < 1e-12
    assert distance(inverse(coarse, method="projection") @ b, by_hand / b) < 1e-7


def test_a_change_of_basis_keeps_the_slabs_for_jacobi():
    D = Kronecker(Identity(TIME.size), Diagonal(1 + random(N) ** 2))
    expected = inverse(D) @ block_jacobi(L) @ inverse(D)
    assert distance(block_jacobi(D @ L @ D).todense(), expected.todense()) < 1e-12


def test_blocks_multiply_block_by_block(factorised):
    P = BlockDiagonal([p, p])
    coarse = P.H @ Block([[K, Zero(N)], [M, K + M]]) @ P
    assert distance(coarse @ (coarse / np.ones(2 * COARSE)), np.ones(2 * COARSE)) < 1e-12
    assert [size for size, _ in factorised] == [COARSE, COARSE]


def test_kronecker_products_multiply_factor_by_factor():
    product = Kronecker(random(2, 3), K) @ Kronecker(random(3, 2), Identity(N))
    assert isinstance(product, Kronecker) and product.factors[1] is K


@pytest.mark.parametrize("method", ["march", "projection", "multigrid"])
def test_l_in_kronecker_form_is_recognised(method, factorised):
    b = TIME.load(np.ones(N))
    assert distance(inverse(IN_KRONECKER_FORM, method=method) @ b, L / b) < 1e-7
    assert len(spacetime_multigrid(IN_KRONECKER_FORM).levels) == 2
    assert distance(IN_KRONECKER_FORM / b, L / b) < 1e-12
    assert max(size for size, _ in factorised) == N


CORNERS = {
    "by slabs": Kronecker(sp.eye_array(4, k=3), MINUS_B),
    "by time functions": -Kronecker(sp.eye_array(12, k=11), M),
    "as a block": Block([[None, MINUS_B], [Zero((9 * N, 9 * N)), None]]),
}


@pytest.mark.parametrize("corner", CORNERS)
def test_a_periodic_corner_is_recognised(corner, factorised):
    b = TIME.load(lambda t: np.full(N, t))
    expected = np.linalg.solve(PERIODIC.todense(), b)
    for whole in (L + CORNERS[corner], CORNERS[corner] + IN_KRONECKER_FORM):
        assert distance(whole / b, expected) < 1e-7
        assert distance(inverse(whole, method="projection") @ b, expected) < 1e-7
    assert max(size for size, _ in factorised) == N


def test_another_corner_is_not_taken_for_a_periodic_one():
    insulated = spacetime_operator(M, Zero(N), TIME) + 0.1 * CORNERS["by slabs"]
    b = random(L.shape[0])
    assert distance(insulated @ (insulated / b), b) < 1e-10


@pytest.mark.parametrize("op", [L, L.H, A, PERIODIC, Kronecker(A, [[2]]), K], ids=repr)
def test_the_inverse_of_an_inverse_is_the_operator(op):
    x = random(op.shape[0])
    assert distance(inverse(inverse(op)) @ x, op @ x) < 1e-15
    assert distance(inverse(inverse(op).H) @ x, op.H @ x) < 1e-15


def test_the_inverse_of_an_approximate_inverse_is_not_the_operator():
    rough = stops.slab_inverse(A, shifted=lambda M, K, s: 0.5 * inverse(K + s * M))
    x = random(A.shape[0])
    assert distance(rough @ (rough / x), x) < 1e-7


def test_powers(factorised):
    dense = K.todense()
    for exponent in (0, 1, 3, -2):
        assert distance((K**exponent).todense(), np.linalg.matrix_power(dense, exponent)) < 1e-10
    factorised.clear()
    inverse(K**3)
    assert len(factorised) == 1
    with pytest.raises(TypeError, match="whole number"):
        K**0.5
    with pytest.raises(ValueError, match="square"):
        Matrix(p) ** 2


@pytest.mark.parametrize("size", [1, 5, 300])
def test_what_is_inherited_from_pylops(size):
    right = laplacian(size) + sp.eye_array(size)
    op = Kronecker([[1, 5j], [0, 2]], right)
    dense = op.todense()
    assert op.cond() == pytest.approx(
        np.linalg.cond([[1, 5j], [0, 2]]) * np.linalg.cond(right.toarray()), rel=1e-3
    )
    assert op.trace() == pytest.approx(np.trace(dense))
    x = np.array([1j, 2])
    assert distance(op.apply_columns([-1, 0]) @ x, dense[:, [-1, 0]] @ x) < 1e-14
    if size < 10:
        assert op.eigs() == pytest.approx(np.sort(np.linalg.eigvals(dense))[::-1])
        assert op.eigs(1) == pytest.approx(abs(np.linalg.eigvals(dense)).max())


def test_a_singular_operator_has_an_infinite_condition_number():
    assert Diagonal(np.arange(600)).cond() == np.inf


def test_diagonal_and_zero_refuse_bad_input():
    for bad in ([[1, 2]], [np.nan], 3):
        with pytest.raises(ValueError, match=r"vector|NaN"):
            Diagonal(bad)
    for bad in ((1, 2, 3), -1):
        with pytest.raises(ValueError, match="shape"):
            Zero(bad)


def test_the_mass_and_the_probes_of_time():
    time = TimeSlabs([0, 1, 3], [2, 3], elements=[2, 1], theta=0.5)
    square = time.project(lambda t: [t**2])
    assert square @ (time.mass() @ square) == pytest.approx(3**5 / 5)
    t = np.array([2.5, 0, 1, 3, 0.3])
    assert time.probes(t) @ square == pytest.approx(t**2)


@pytest.mark.parametrize("method", ["auto", "march", "multigrid", "gmres", "projection"])
@pytest.mark.parametrize("system", [L, PERIODIC], ids=["open", "periodic"])
def test_every_method_prints_its_shifts(method, system):
    text = str(inverse(system, method=method))
    shifts = [
        complex(line.split("s = ")[1].split(":")[0]) for line in text.splitlines() if "s = " in line
    ]
    eigenvalues = TIME.slabs[0].eigenvalues()
    if method == "projection":
        assert "Rational Krylov" in text and 0 < shifts[0].real < abs(eigenvalues).max()
    else:
        assert "Slab inverse by real-schur" in text
        assert (
            abs(np.subtract.outer(eigenvalues[eigenvalues.imag >= 0], shifts)).min(axis=1).max()
            < 1e-4
        )
