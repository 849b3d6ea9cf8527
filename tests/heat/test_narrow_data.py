"""Narrow data are warned of, and smooth or merely discontinuous ones are not."""

import numpy as np
import pytest

from stops import Dirichlet, HeatProblem, Local, Neumann, Robin, Separable, TimeSlabs
from stops.heat.terms.indicators import SCANNED_POINTS
from stops.heat.terms.resolution import check_resolution
from stops.spacetime.data.scan import RESOLUTION


def solve(kind, refine=3, slabs=4, degree=2, **data):
    space = kind.space(kind.rectangle(), degree, refine=refine)
    return HeatProblem(space, TimeSlabs.uniform(1, slabs, degree), **data).solve()


def spot(centre, width=0.005):
    def function(x, t=0):
        squares = (x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2
        return np.exp(-squares / width**2) / (np.pi * width**2)

    return function


ON_TOP = spot([0.5, 1])


@pytest.mark.parametrize(
    ("data", "name"),
    [
        ({"source": spot([0.5, 0.5])}, "source"),
        ({"source": spot([0.5625, 0.5625])}, "source"),
        ({"source": lambda x, t: 5 + x[0] + spot([0.53, 0.41])(x)}, "source"),
        ({"source": lambda x, t: (t > 0.75) * spot([0.5, 0.5])(x)}, "source"),
        ({"source": Separable(spot([0.5, 0.5]), np.cos)}, "source"),
        ({"boundary": Neumann(ON_TOP)}, "the Neumann flux"),
        ({"boundary": Robin(1, ON_TOP)}, "the Robin ambient"),
        ({"boundary": Dirichlet(ON_TOP)}, "the Dirichlet value"),
    ],
)
def test_a_narrow_spot_is_warned_of_once(kind, data, name):
    with pytest.warns(RuntimeWarning, match=f"{name} has a feature.*Local.*quadrature=") as seen:
        solve(kind, **data)
    assert len(seen) == 1


def test_a_narrow_spot_on_a_large_space_shows_by_its_tail(kind):
    q = kind.space(kind.rectangle(), 2, refine=7).quadrature()
    narrow = spot([0.5, 0.5], 3e-4)
    with pytest.warns(RuntimeWarning, match="initial has a feature"):
        check_resolution(narrow, "initial", q, narrow(q.x))


@pytest.mark.parametrize("start", [0.1, 0.245, 0.3, 0.37, 0.9])
@pytest.mark.parametrize("wrap", [lambda f: f, lambda f: Local(f, [0.5, 0.5], 0.1)])
def test_a_short_pulse_is_warned_of_once(kind, start, wrap):
    with pytest.warns(RuntimeWarning, match="source has a pulse.*Separable.*shorter") as seen:
        solve(kind, source=wrap(lambda x, t: 1 + 100.0 * (start < t < start + 0.01)))
    assert len(seen) == 1


@pytest.mark.parametrize(
    "function",
    [
        lambda x, t: x[0] < 0.37,
        lambda x, t: t > 0.41,
        lambda x, t: 0.2 < t < 0.85,
        lambda x, t: np.hypot(x[0] - 0.45, x[1] - 0.5) < 0.3,
        lambda x, t: np.sin(2 * np.pi * x[0]) * np.cos(3 * t),
        lambda x, t: np.sin(np.pi * x[0]) * np.sin(np.pi * x[1]) * np.sin(4 * np.pi * t),
        lambda x, t: 293 + np.exp(3 * x[0] - t),
        lambda x, t: (x[0] + 0.1) - x[0] - 0.1,
    ],
)
@pytest.mark.parametrize(("refine", "degree"), [(1, 1), (1, 2), (3, 2)])
def test_other_data_stay_quiet(kind, function, refine, degree):
    solve(kind, refine, degree=degree, source=function, boundary=Dirichlet(function))


@pytest.mark.slow
def test_beside_the_scan_the_checks_take_a_tenth_of_the_loads(kind):
    sizes = []

    def source(x, t):
        sizes.append(x.shape[1])
        return spot([0.3 + 0.4 * t, 0.5], 0.05)(x)

    solve(kind, refine=6, slabs=64, source=source)
    sizes = np.array(sizes)
    of_loads = sizes[sizes == sizes.max()]
    assert np.count_nonzero(sizes == SCANNED_POINTS) == 1 / RESOLUTION
    assert sizes[(sizes != sizes.max()) & (sizes != SCANNED_POINTS)].sum() <= 0.1 * of_loads.sum()
