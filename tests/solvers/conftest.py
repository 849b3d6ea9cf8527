import pytest

from stops.solvers.direct import factors


@pytest.fixture
def no_pardiso(monkeypatch):
    """SuperLU makes all sparse factors, even where PARDISO is installed."""
    monkeypatch.setattr(factors, "pardiso_library", lambda: None)
