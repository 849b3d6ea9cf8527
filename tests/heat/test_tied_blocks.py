"""Boxes that are tied and not cut, against closed forms and the same boxes cut."""

import numpy as np
import pytest

import stops
from stops import (
    Cavity,
    Contact,
    Dirichlet,
    GeometryError,
    HeatProblem,
    Layer,
    Local,
    Neumann,
    Power,
    Robin,
    SplineSpace,
    domains,
)

CHIP = {"board": [(0, 4), (0, 1)], "chip": [(1, 2), (1, 2)]}


def scattered(count, seed=0):
    random = np.random.default_rng(seed)
    boxes = {"board": [(0, count), (0, count), (0, 1)]}
    for i, j in enumerate(random.permutation(count)):
        x, y = np.array([i, j]) + random.uniform(0, 0.4, 2)
        boxes[f"U{i}"] = [(x, x + 0.5), (y, y + 0.5), (1, random.uniform(1.2, 2))]
    return boxes


def test_a_populated_board_stays_in_one_piece():
    assert len(domains.blocks(scattered(12)).patches) == 13
    assert len(domains.blocks(scattered(12), tied=False).patches) > 600
    assert len(domains.blocks(scattered(2)).patches) == 27


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("dim", [2, 3])
def test_any_boxes_keep_their_surface(seed, dim):
    random = np.random.default_rng(seed)
    boxes = []
    for _ in range(30):
        low = random.integers(0, 4, dim)
        box = np.column_stack([low, low + random.integers(1, 4, dim)])
        if all(
            (np.minimum(b[:, 1], box[:, 1]) <= np.maximum(b[:, 0], box[:, 0])).any() for b in boxes
        ):
            boxes.append(box)
    tied, cut = (domains.blocks({"all": boxes}, tied=each) for each in (True, False))
    areas = [SplineSpace(d, 1).quadrature(d.boundary()).weights.sum() for d in (tied, cut)]
    assert areas[0] == pytest.approx(areas[1])
    assert tied.body_ids.max() == cut.body_ids.max()


@pytest.mark.parametrize("count", [3, 40])
def test_patch_test(count):
    """With 40 components, not all of their edges lie on knots."""
    domain = domains.blocks(scattered(count), tied=True)
    tops = [(patch, 5) for patch in range(count + 1)]
    boundary = [Dirichlet(0, "zmin"), Neumann(3, tops)]
    u = HeatProblem(SplineSpace(domain, 1, refine=0), boundary=boundary).steady()
    assert u.heat_flow("zmin") == pytest.approx(-3 * count**2)
    assert u.l2_error(lambda x: 3 * x[2]) < (1e-9 if count == 3 else 0.01 * u.l2_error(0))


@pytest.mark.slow
@pytest.mark.parametrize(
    "joint",
    [[], [Contact(2, ("board", "chip"))], [Layer(0.1, 4, between=("chip", "board"), where="top")]],
)
def test_they_agree_with_cut_ones(joint):
    def solved(tied):
        domain = domains.blocks(CHIP, tied=tied).named(top=lambda x: abs(x[1] - 1) < 1e-9)
        data = {"conductivity": {"board": 1, "chip": 5}, "source": {"chip": Power(3)}}
        return HeatProblem(domain, boundary=[Robin(1, 0), *joint], **data).steady(tolerance=2e-3)

    u, v = solved(True), solved(False)
    assert u.max().value == pytest.approx(v.max().value, abs=3e-3)
    for place in {"where": "top"}, {"between": ("chip", "board")}:
        assert u.heat_flow(**place) == pytest.approx(v.heat_flow(**place), rel=0.03)
    assert u.heat_flow() == pytest.approx(-3)


def test_extremes_of_a_side_leave_out_what_is_covered():
    space = SplineSpace(domains.blocks(CHIP, tied=True), 2, refine=1)
    u = HeatProblem(space, source={"chip": 1}, boundary=Dirichlet(0, "ymin")).steady()
    assert u.max((0, 3)).x == pytest.approx([1, 1])


def test_a_spot_does_not_heat_what_is_covered():
    spot = Neumann(Local(1, at=[1, 1], reach=0.5), (0, 3))
    space = SplineSpace(domains.blocks(CHIP, tied=True), 2, refine=2)
    u = HeatProblem(space, boundary=[Dirichlet(0, "ymin"), spot]).steady()
    assert u.heat_flow("ymin") == pytest.approx(-0.5, rel=1e-3)


def test_ties_stay_through_transformations_and_files(tmp_path):
    def solved(domain):
        space = SplineSpace(domain, 2, refine=1, toward="chip", layers=1)
        return HeatProblem(space, source={"chip": 1}, boundary=Robin(1, 0, "ymin")).steady()

    flat = domains.blocks(CHIP, tied=True)
    u = solved(flat.rotated(1).extruded(1))
    u.save(tmp_path / "u.stops")
    again = solved(stops.load(tmp_path / "u.stops").space.domain)
    both = solved(flat.translated([9, 0]).joined(flat))
    peaks = [each.max().value for each in (u, again, both)]
    assert peaks == pytest.approx([solved(flat).max().value] * 3, rel=2e-3)
    with pytest.raises(GeometryError, match="T-junction"):
        flat.joined(domains.rectangle().translated([2.5, 1]))


@pytest.mark.slow
def test_an_open_cavity_at_its_ambient_passes_no_heat():
    domain = domains.blocks(CHIP, tied=True)
    u = HeatProblem(domain, boundary=Cavity(0.5, unit="K", ambient=400), initial=300).steady()
    assert [u.min().value, u.max().value] == pytest.approx([400, 400])


def test_dirichlet_data_on_a_covered_side_are_refused():
    with pytest.raises(ValueError, match=r"tied=False"):
        HeatProblem(domains.blocks(CHIP, tied=True), boundary=Dirichlet(0))


def test_elements_end_on_the_knots_of_a_patch():
    rod = stops.Domain([stops.Patch([[0, 0, 0.3, 1, 1]], [1], [[0], [6], [10]])])
    maps = SplineSpace(rod, 2).quadrature().element_maps()
    assert maps.images(np.arange(2), [np.array([[0, 1]])]).ravel() == pytest.approx([0, 6, 6, 10])


def test_semi_coarsening_keeps_the_long_elements_of_a_graded_board():
    space = SplineSpace(domains.box(8, 8, 0.1), 2, refine=(2, 2, 1), toward="xmin", layers=6)
    coarse, prolongation = space.coarse_level()
    fine_x, coarse_x = (each.dofmap.bases[0][0].breaks for each in (space, coarse))
    assert coarse.size < 0.7 * space.size
    assert set(fine_x[fine_x >= 0.25]) <= set(coarse_x)
    assert prolongation @ np.ones(coarse.size) == pytest.approx(1)


def test_multigrid_needs_few_steps_on_a_thin_board():
    area = [(0, 30), (0, 30)]
    boxes = {"a": [*area, (0, 0.1)], "b": [*area, (0.1, 0.2)], "chip": [(9, 15), (9, 15), (0.2, 1)]}
    space = SplineSpace(domains.blocks(boxes, tied=True), 2, element_size=1)
    boundary = [Robin(0.1, 0), Layer(1e-3, 1e3, between=("a", "b"))]
    problem = HeatProblem(space, boundary=boundary)
    results = []
    solve = stops.shifted.Iterative(rtol=1e-6, report=results.append)(
        problem.mass, problem.stiffness, 0
    )
    solve @ np.ones(solve.shape[0])
    assert problem.space.size > 6000
    assert results[0].iterations < 40
