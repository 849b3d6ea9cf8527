"""Every release must open the files of each version, and get from them what they gave at first.

If one of these tests fails, mend the reader. Never write the files again.
"""

import json

import numpy as np
import pytest

from stops import SteadyState, load
from tests.stored import write_physics, write_version_2
from tests.stored.write_solutions import ANSWERS, CASES, answers_of, path_of


@pytest.mark.parametrize("name", CASES)
def test_a_stored_file_means_what_it_meant(name):
    stored = json.loads(ANSWERS.read_text())[name]
    found = answers_of(load(path_of(name)))
    for question, answer in stored.items():
        assert found[question] == pytest.approx(np.array(answer), rel=1e-9, abs=1e-9), question


@pytest.mark.parametrize("name", write_physics.STORED)
def test_a_stored_file_offers_all_that_it_offered(name, tmp_path):
    stored = json.loads(write_physics.ANSWERS.read_text())[name]
    found = write_physics.answers_of(load(load(path_of(name)).save(tmp_path / "converted")))
    for question, answer in stored.items():
        error = 1e-6 if question == "flux" else 1e-9  # which has single precision
        assert found[question] == pytest.approx(np.array(answer), rel=error, abs=error), question


@pytest.mark.parametrize("name", write_version_2.CASES)
def test_a_file_of_version_2_means_what_it_meant(name):
    stored = json.loads(write_version_2.ANSWERS.read_text())[name]
    found = write_version_2.answers_of(load(write_version_2.path_of(name)))
    for question, answer in stored.items():
        error = 1e-6 if question == "flux" else 1e-9  # which has single precision
        assert found[question] == pytest.approx(np.array(answer), rel=error, abs=error), question


def test_the_steady_wall_has_its_closed_form():
    u = load(path_of("steady"))
    assert isinstance(u, SteadyState) and u.t == 7
    assert u([[0.25, 0.5, 1]]) == pytest.approx([80, 60, 40])
    assert u.heat_flow("xmax") == pytest.approx(-80)
    assert u.heat_flow(between=("a", "$b<&/ü")) == pytest.approx(80)


def test_the_factored_solution_has_its_closed_form():
    u = load(path_of("factored"))
    assert u.method == "projection"
    assert u([0.5, 0.2], [0.12, 0.3]) == pytest.approx([0.15, 0.375])
    assert u.heat_flow(0.22, "xmax") == pytest.approx(0.44)
