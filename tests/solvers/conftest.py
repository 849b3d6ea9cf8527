import pytest

from stops.solvers.direct import pardiso


@pytest.fixture
def no_pardiso(monkeypatch):
    """SuperLU makes all sparse factors, even where PARDISO is installed."""
    monkeypatch.setattr(pardiso, "library", lambda: None)
