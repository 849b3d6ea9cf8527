"""Matrices of many small regions, which are added without their empty rows."""

import pickle

import numpy as np
import pytest

from stops import Mesh, MeshSpace

CELLS = 200


@pytest.mark.parametrize("cuts", [range(1, CELLS), range(150, CELLS, 2), [3, 100]], ids=str)
def test_regions_add_up_to_the_closed_form(cuts):
    rng = np.random.default_rng(0)
    regions = {f"part{i}": own for i, own in enumerate(np.split(rng.permutation(CELLS), cuts))}
    values = {name: 1.0 + i for i, name in enumerate(regions)}
    cells = np.c_[np.arange(CELLS), np.arange(1, CELLS + 1)]
    space = MeshSpace(Mesh(np.arange(CELLS + 1.0), cells, regions=regions), 1)

    by_cell = np.empty(CELLS)
    for name, own in regions.items():
        by_cell[own] = values[name]
    differences = np.diff(np.eye(CELLS + 1), axis=0)
    expected = differences.T @ (by_cell[:, None] * differences)
    assert np.allclose(space.stiffness(values).todense(), expected)


def test_one_small_region_has_all_rows():
    mesh = Mesh([0, 1, 3, 4], [[0, 1], [1, 2], [2, 3]], regions={"middle": [1]})
    A = MeshSpace(mesh, 1).quadrature("middle").matrix(diffusion=2)
    expected = np.pad([[1, -1], [-1, 1]], 1)
    assert np.allclose(A.todense(), expected)
    assert np.allclose(pickle.loads(pickle.dumps(A)).todense(), expected)
