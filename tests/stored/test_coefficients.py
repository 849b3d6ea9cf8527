"""Users store ``u.coefficients``, so the order of the unknowns must never change.

``coefficients_1.json`` holds what version 1 of that order gave for the problems below, and the
values that those vectors stand for. No data are symmetric, so any permutation shows.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from stops import Dirichlet, Domain, HeatProblem, Patch, Robin, SplineSpace, TimeSlabs, domains
from tests.support import sector

STORED = Path(__file__).with_name("coefficients_1.json")
TIME = TimeSlabs([0, 0.1, 0.3], [2, 1], elements=[1, 2])
TIMES = [0.03, 0.1, 0.17, 0.28]


def source(x, t):
    return (1 + 5 * t) * (4 + np.array([1.0, 0.37, 0.11])[: len(x)] @ x)


def turned_neighbours():
    left = Patch.from_corners([(0, 0), (1, 0), (1, 1), (0, 1)])
    right = Patch.from_corners([(2.5, 1), (2.5, 0), (1, 0), (1, 1)])
    return Domain([left, right])


def changing_spaces():
    domain = domains.rectangle(2, 1)
    return [SplineSpace(domain, 2), SplineSpace(domain, 1, refine=(2, 1))]


CASES = {
    "interval": (lambda: SplineSpace(domains.interval(), 3, refine=1), Dirichlet(0, "xmax")),
    "disk": (lambda: SplineSpace(domains.disk(), 2), Dirichlet(0)),
    "turned neighbours": (lambda: SplineSpace(turned_neighbours(), 2, refine=(1, 0)), Robin(2, 1)),
    "collapsed side": (lambda: SplineSpace(sector(), 2), Robin(2, 1)),
    "fichera": (lambda: SplineSpace(domains.fichera(), 1), Dirichlet(0, "xmin")),
    "changing spaces": (changing_spaces, Dirichlet(0, "ymin")),
}


def problem(name):
    make_space, boundary = CASES[name]
    return HeatProblem(make_space(), TIME, source=source, initial=1, boundary=boundary)


@pytest.mark.parametrize("name", CASES)
def test_a_stored_vector_means_what_it_meant(name):
    stored = json.loads(STORED.read_text())[name]
    u = problem(name).solution(stored["coefficients"])
    assert u(stored["points"], TIMES) == pytest.approx(np.array(stored["values"]), abs=1e-9)


@pytest.mark.parametrize("name", CASES)
def test_a_solve_gives_the_stored_vector(name):
    stored = json.loads(STORED.read_text())[name]
    assert problem(name).solve().coefficients == pytest.approx(stored["coefficients"], abs=1e-9)
