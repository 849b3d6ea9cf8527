"""Spots and point sources deliver their heat, where and when they should."""

import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stops import Dirichlet, HeatProblem, Local, Neumann, PointSource, Robin, Separable, TimeSlabs
from stops.heat.data.separable import summands_of

REACH = 0.02
TIME = TimeSlabs.uniform(1, 6, 2)


@pytest.fixture
def wall(kind):
    return kind.space(kind.wall(), 2, refine=2)


def heat(space, **data):
    return HeatProblem(space, TIME, **data).solve().integral(1)


def bell(x, centre, dim=2):
    width = REACH / 4
    squares = ((x - np.reshape(centre, (-1, 1))) ** 2).sum(axis=0)
    assert squares.max() <= REACH**2 * (1 + 1e-12)
    return np.exp(-squares / width**2) / (np.sqrt(np.pi) * width) ** dim


def path(t):
    return [0.5 + t, 0.4]


@pytest.mark.slow
def test_a_moving_spot_leaves_its_heat_along_its_path(wall):
    spot = Local(lambda x, t: bell(x, path(t)), path, REACH)
    u = HeatProblem(wall, TIME, source=spot, conductivity=1e-12).solve()
    q = wall.quadrature()
    assert u.integral(1) == pytest.approx(1, rel=1e-6)
    assert_allclose(q.x @ (q.weights * u(q.x, 1)), path(0.5), rtol=1e-6)


def test_a_spot_acts_in_its_region_only(wall):
    spot = Local(lambda x, t: bell(x, [1, 0.3]), [1, 0.3], REACH)
    assert heat(wall, source={1: spot}) == pytest.approx(0.5, rel=1e-6)


def test_a_flux_and_its_heat_flow(wall):
    flux = Local(Separable(lambda x: bell(x, [0.7, 1], 1), lambda t: 2 * t), [0.7, 1], REACH)
    u = HeatProblem(wall, TIME, boundary=Neumann(flux)).solve()
    assert u.integral(1) == pytest.approx(1, rel=1e-6)
    assert u.heat_flow(1, "ymax") == pytest.approx(2, rel=1e-6)
    assert u.heat_flow(1, "ymin") == 0


def test_a_flux_at_the_end_of_a_rod(kind):
    rod = kind.space(kind.interval(), 2, refine=2)
    assert heat(rod, boundary=Neumann(Local(3, 1, 0.1))) == pytest.approx(3)


@pytest.mark.slow
def test_arithmetic(wall):
    spot = Local(lambda x, t: bell(x, path(t)), path, REACH)
    fixed = Local(Separable(lambda x: bell(x, [1, 0.5]), 1), [1, 0.5], REACH)
    source = 1 + 3 * spot - fixed / 2 - 2 * PointSource(2, [0.2, 0.2]) + PointSource(1, path) * 7
    assert heat(wall, source=source) == pytest.approx(2 + 3 - 0.5 - 4 + 7, rel=1e-6)


def test_fixed_spots_and_points_stay_separable():
    data = 2 * Local(Separable(1, np.sin) + 1, [0, 0], 1) - PointSource(np.cos, [0, 0])
    assert [type(term) for term in summands_of(data)] == [Separable] * 3


def test_a_spot_as_an_ambient_is_an_ordinary_function(wall):
    warm = Robin(2, Local(5, [0, 0], 10))
    assert heat(wall, boundary=warm) == pytest.approx(heat(wall, boundary=Robin(2, 5)))


def test_a_spot_may_move_off_its_part(wall):
    spot = Local(1 / (np.pi * REACH**2), lambda t: [1 if t < 0.5 else 5, 0.5], REACH)
    assert heat(wall, source=spot) == pytest.approx(0.5, rel=1e-2)


def test_a_point_source_in_a_rod_makes_a_kink(kind):
    rod = kind.space(kind.interval(), 1, refine=2)
    data = {"source": PointSource(4, 0.5), "boundary": Dirichlet(0)}
    u = HeatProblem(rod, TimeSlabs([0, 1e9], 1), **data).solve()
    assert_allclose(u([[0.25, 0.5]], 1e9), [0.5, 1], rtol=1e-6)


@pytest.mark.parametrize("region", [0, 1])
@pytest.mark.parametrize("at", [[1, 0.3], [1, 1], lambda t: [1, t]])
def test_a_point_on_the_rim_of_its_region(wall, region, at):
    assert heat(wall, source={region: PointSource(lambda t: 2 * t, at)}) == pytest.approx(1)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"source": Local(1, [3, 0], 0.5)}, "no point within its reach"),
        ({"source": {0: Local(lambda x, t: 1, [1.6, 0], 0.5)}}, "no point within its reach"),
        ({"boundary": Neumann(Local(1, [1, 0.5], 0.1))}, "Neumann flux is Local at"),
        ({"source": Local(1, [0, 0, 0], 1)}, "2 coordinates"),
        ({"source": Local(1, lambda t: [np.nan, 0], 1)}, "NaN"),
        ({"source": PointSource(1, [3, 0])}, "PointSource.*outside the domain"),
        ({"source": PointSource(1, lambda t: [3 * t, 0])}, "at t = .*outside the domain"),
        ({"source": {0: PointSource(1, [1.001, 0.5])}}, "outside its region"),
        ({"source": PointSource(lambda t: np.nan, path)}, "NaN or infinite at t"),
        ({"boundary": Neumann(PointSource(1, [0, 0]))}, "cannot be a PointSource"),
        ({"boundary": Dirichlet(PointSource(1, [0, 0]))}, "only as a source"),
    ],
)
def test_refusals(wall, data, message):
    with pytest.raises(ValueError, match=message):
        heat(wall, **data)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Local("hot", [0], 1),
        lambda: Local(1, [0], 0),
        lambda: Local(1, [[0, 1], [2, 3]], 1),
        lambda: PointSource([1, 2], [0]),
        lambda: PointSource(1, None),
    ],
)
def test_bad_arguments(make):
    with pytest.raises((TypeError, ValueError)):
        make()


@pytest.mark.parametrize("data", [Local(2, np.array([1, 0.5]), 0.1), PointSource(np.cos, path)])
def test_they_are_frozen_and_pickle(wall, data):
    copy = pickle.loads(pickle.dumps(data))
    assert copy == data
    assert heat(wall, source=copy) == pytest.approx(heat(wall, source=data))
    with pytest.raises(FrozenInstanceError):
        data.at = 0
