import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from stops import Matrix, TimeSlabs, inverse, spacetime_operator
from stops.solvers.direct.lu import LU
from tests.support import distance, laplacian, random, rod

SQUARE = sp.kronsum(laplacian(20), laplacian(20), format="csr")
EYE = sp.eye_array(400)
MATRICES = {
    "definite": SQUARE,
    "shifted": SQUARE + (1 + 2j) * EYE,
    "in need of pivots": 1e-9 * EYE + sp.eye_array(400, k=1) - sp.eye_array(400, k=-1),
    "with much fill": EYE + sp.random(400, 400, 0.01, random_state=0),
}

pytestmark = pytest.mark.usefixtures("no_pardiso")


@pytest.mark.parametrize("name", MATRICES)
def test_a_compact_factor_is_complete(name, monkeypatch):
    monkeypatch.setattr(spla, "splu", lambda *_, **__: pytest.fail("the roomy factor was made"))
    A = MATRICES[name]
    B = random(400, 2)
    A_inv = LU(Matrix(A), compact=True)
    assert distance(A_inv @ B, np.linalg.solve(A.toarray(), B)) < 1e-10
    assert distance(A_inv.H @ B, np.linalg.solve(A.toarray().conj().T, B)) < 1e-10


@pytest.mark.parametrize("rows", [[[1, 2], [1, 2]], [[1, -1], [-1, 1]], [[0, 1], [0, 1]]])
def test_a_singular_matrix_is_still_refused(rows):
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        LU(Matrix(sp.csr_array(rows)), compact=True)


@pytest.mark.parametrize("workers", [1, 8])
def test_the_inverse_on_graded_slabs_reserves_little(workers, monkeypatch):
    monkeypatch.setattr(spla, "splu", lambda *_, **__: pytest.fail("a roomy factor was made"))
    L = spacetime_operator(*rod(5), TimeSlabs(np.linspace(0, 1, 7) ** 2, 2))
    b = random(L.shape[0])
    assert distance(inverse(L, workers=workers) @ b, np.linalg.solve(L.todense(), b)) < 1e-12
