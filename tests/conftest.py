import os
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

import stops
from stops.solvers.direct import lu
from tests.kinds import KINDS

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session", autouse=True)
def _one_thread():
    """The problems are small, and test processes may run side by side."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def geometry():
    """The folder of real geometry files, with their answers in expected.json."""
    if not os.environ.get("STOPS_GEOMETRY"):
        pytest.skip("STOPS_GEOMETRY does not name a folder of geometry files")
    return Path(os.environ["STOPS_GEOMETRY"]).resolve(strict=True)


@pytest.fixture(scope="session")
def yeti(geometry):
    return stops.read_geometry(geometry / "gismo" / "yeti_mp2.xml")


@pytest.fixture
def factorised(monkeypatch):
    """The shape and type of every matrix that is factorised during the test."""
    seen, original = [], lu.factorise

    def counting(A, compact):
        seen.append((A.shape[0], A.dtype.kind))
        return original(A, compact)

    monkeypatch.setattr(lu, "factorise", counting)
    return seen


@pytest.fixture(params=KINDS, ids=lambda kind: kind.name)
def kind(request):
    """Splines, then meshes."""
    return request.param
