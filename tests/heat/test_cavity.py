"""Radiation between surfaces, against closed forms and published view factors."""

import numpy as np
import pytest
import skfem
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import stops
from stops import (
    Cavity,
    Coupled,
    Dirichlet,
    HeatProblem,
    Mesh,
    MeshSpace,
    Neumann,
    Node,
    Radiation,
    Robin,
    SplineSpace,
    Table,
    Varying,
    domains,
    view_factors,
)

SIGMA = 5.670374419e-8
slow = pytest.mark.slow


def walls(dim):
    """Around the unit square or cube, named "x0", "x1", "y0" and so on."""
    boxes = {}
    inner = {}
    for axis, letter in enumerate("xyz"[:dim]):
        for end, extent in enumerate([(-0.1, 0), (1, 1.1)]):
            boxes[f"wall {letter}{end}"] = [extent if j == axis else (0, 1) for j in range(dim)]
            inner[f"{letter}{end}"] = lambda x, j=axis, end=end: (
                abs(x[j] - end) + abs(x - 0.5).max(axis=0) < 0.5 + 1e-9
            )
    return domains.blocks(boxes).named(**inner), list(inner)


ROOM, SIDES = walls(2)


def at_radius(radius):
    return lambda x: abs(np.linalg.norm(x[:2], axis=0) - radius) < 1e-3


@pytest.mark.slow
def test_the_view_factors_of_a_square():
    opposite = np.sqrt(2) - 1
    row = [0, opposite, (1 - opposite) / 2, (1 - opposite) / 2]
    assert view_factors(ROOM, SIDES)[0] == pytest.approx(row, abs=2e-4)


@slow
def test_the_view_factors_of_a_cube():
    F = view_factors(*walls(3))
    assert F[0] == pytest.approx([0, 0.1998249, *[0.2000438] * 4], abs=3e-4)
    assert F.sum(axis=1) == pytest.approx(1, abs=1e-5)


@slow
def test_a_block_shades_two_plates():
    """As published with MOOSE."""
    plate = [(-1, 1), (-1, 1)]
    block = [(-0.45, 0.45), (-0.45, 0.45), (0.75, 0.7501)]
    parts = domains.blocks({"a": [*plate, (-0.1, 0)], "b": [*plate, (1.0001, 1.1)], "c": block})
    faces = [lambda x: abs(x[2]) < 1e-9, lambda x: abs(x[2] - 1.0001) < 1e-9]
    assert view_factors(parts, faces)[0, 1] == pytest.approx(0.28283, abs=1e-3)


@slow
def test_the_view_factor_of_two_discs():
    discs = domains.blocks({"a": [(0, 1), (-0.1, 0)], "b": [(0, 1), (1, 1.1)]})
    faces = [lambda x: abs(x[1]) < 1e-9, lambda x: abs(x[1] - 1) < 1e-9]
    F = view_factors(discs, faces, axisymmetric=True)
    assert F[0, 1] == pytest.approx((3 - np.sqrt(5)) / 2, abs=1e-3)


def ring_mesh(inner, outer, count):
    grid = skfem.MeshQuad2.from_mesh(
        skfem.MeshQuad.init_tensor(
            np.linspace(inner, outer, 4), np.linspace(0, 2 * np.pi, count + 1)
        )
    )
    r, angle = grid.doflocs
    points = np.transpose([r * np.cos(angle), r * np.sin(angle)])
    _, first, numbers = np.unique(
        points.round(9) + 0, axis=0, return_index=True, return_inverse=True
    )
    return Mesh(points[first], numbers.ravel()[grid.dofs.element_dofs.T])


TUBES = {
    "splines": lambda: domains.annulus(0.05, 0.1).joined(domains.annulus(0.2, 0.25)),
    "mesh": lambda: MeshSpace(ring_mesh(0.05, 0.1, 24).joined(ring_mesh(0.2, 0.25, 40)), 2),
    "radial": lambda: domains.blocks({"a": [(0.05, 0.1)], "b": [(0.2, 0.25)]}),
}


@pytest.mark.parametrize(
    "kind", ["radial", pytest.param("splines", marks=slow), pytest.param("mesh", marks=slow)]
)
def test_two_long_tubes(kind):
    inner, outer = at_radius(0.1), at_radius(0.2)
    gap = Cavity({inner: 0.8, outer: 0.5}, unit="K")
    ends = [Dirichlet(1000, at_radius(0.05)), Dirichlet(300, at_radius(0.25))]
    problem = HeatProblem(
        TUBES[kind](), conductivity=2, boundary=[gap, *ends], axisymmetric=kind == "radial"
    )
    u = problem.steady()
    assert u.heat_flow(outer) == pytest.approx(5048.53, rel=1e-3)
    assert [u.mean(inner), u.mean(outer)] == pytest.approx([721.529, 389.648], abs=0.3)
    assert u.heat_flow(inner) == pytest.approx(-u.heat_flow(outer), rel=1e-11)


@pytest.mark.parametrize("ambient", [None, 500])
@pytest.mark.slow
def test_an_isothermal_cavity_passes_no_heat(ambient):
    sides = SIDES if ambient is None else SIDES[:3]
    cavity = Cavity(lambda x: 0.2 + 0.6 * x[0], sides, unit="C", ambient=ambient)
    problem = HeatProblem(SplineSpace(ROOM, 2, refine=1), boundary=cavity)
    force = problem.evolution.force(np.full(problem.space.size, 500.0), 0)
    assert abs(force).max() < 1e-12 * SIGMA * 773**4


LAWS = {
    "x0": Varying(lambda u: 0.2 + u / 2000),
    "x1": 0.9,
    "y0": 0,
    "y1": Table(u=[0, 900], values=[0.1, 0.5]),
}


def test_a_closed_cavity_keeps_its_heat_and_has_an_exact_jacobian():
    problem = HeatProblem(SplineSpace(ROOM, 2, refine=1), boundary=Cavity(LAWS, SIDES, unit="K"))
    system = problem.evolution
    u, step = np.random.default_rng(0).uniform(300, 800, (2, problem.space.size))
    force = system.force(u, 0)
    assert abs(force.sum()) < 1e-11 * abs(force).sum()
    difference = (system.force(u + 1e-5 * step, 0) - system.force(u - 1e-5 * step, 0)) / 2e-5
    J = system.linearised(u, 0)[1]
    assert J @ step == pytest.approx(difference, abs=1e-7 * abs(difference).max())
    assert u @ (J @ step) == pytest.approx(step @ (J.H @ u))


@pytest.mark.slow
def test_a_flat_face_in_an_open_cavity_radiates_to_its_ambient():
    space = SplineSpace(domains.rectangle(0.1, 0.1), 2, refine=2)
    sky = Table(t=[0, 100], values=[300, 900])
    found = [
        HeatProblem(space, 100, capacity=1e5, initial=400, boundary=condition).solve().mean(100)
        for condition in (Cavity(0.7, unit="K", ambient=sky), Radiation(0.7, sky, unit="K"))
    ]
    assert found[0] == pytest.approx(found[1], rel=1e-5)


PLATES = domains.blocks({"hot": [(0, 0.01)], "shield": [(0.02, 0.021)], "cold": [(0.03, 0.04)]})
GAPS = Cavity(0.2, lambda x: abs(x[0] - 0.02) < 0.015, unit="K")


def test_a_shield_halves_the_heat():
    ends = [Dirichlet(1000, "xmin"), Dirichlet(300, "xmax")]
    u = HeatProblem(PLATES, conductivity=1e5, boundary=[GAPS, *ends]).steady()
    assert u.heat_flow("xmin") == pytest.approx(SIGMA * (1000**4 - 300**4) / 9 / 2, rel=1e-5)


@pytest.mark.slow
def test_plates_come_to_one_temperature():
    def rates(t, T):
        flows = -np.diff(SIGMA * T**4) / 9
        return -np.diff([0, *flows, 0]) / [1e4, 1e3, 1e4]

    exact = solve_ivp(rates, (0, 3000), [1000, 300, 300], rtol=1e-10, atol=1e-8).y[:, -1]
    initial = {"hot": 1000, "shield": 300, "cold": 300}
    problem = HeatProblem(
        PLATES, 3000, conductivity=1e4, capacity=1e6, initial=initial, boundary=GAPS
    )
    u = problem.solve(tolerance=0.02)
    assert u([[0.005, 0.0205, 0.035]], 3000) == pytest.approx(exact, abs=0.02)
    assert u.energy(3000) == pytest.approx(u.energy(0), rel=1e-6)


@pytest.mark.slow
def test_a_cavity_in_a_coupled_problem_is_saved(tmp_path):
    boundary = [GAPS, Neumann(2000, "xmin"), Robin(100, "water", "xmax")]
    T = HeatProblem(
        SplineSpace(PLATES, 1, refine=0), conductivity=1e5, initial=300, boundary=boundary
    )
    found = Coupled(T=T, water=Node(1, 300, lambda water: 50 * (290 - water))).steady()
    found.save(tmp_path / "plates.stops")
    hot = brentq(lambda T: SIGMA * (T**4 - 350**4) / 18 - 2000, 300, 2000)
    assert stops.load(tmp_path / "plates.stops")["T"]([0]) == pytest.approx(hot, abs=0.01)


@slow
def test_an_emissivity_is_fitted():
    def model(emissivity):
        gaps = Cavity(emissivity, GAPS.where, unit="K")
        boundary = [gaps, Dirichlet(1000, "xmin")]
        space = SplineSpace(PLATES, 2, refine=0)
        return HeatProblem(
            space, 600, conductivity=50, capacity=1e6, initial=300, boundary=boundary
        )

    times = np.linspace(60, 600, 10)
    points = [[0.0205, 0.035]]
    readings = model(0.4).solve(tolerance=1e-3)(points, times)
    fit = stops.calibrate(model, {"emissivity": 0.3}, points, times, readings)
    assert fit.parameters["emissivity"] == pytest.approx(0.4, rel=2e-3)


@pytest.mark.slow
def test_a_cavity_that_leaks_is_refused_with_the_place():
    with pytest.raises(ValueError, match=r"must be closed, and 0\.33 .* from \(.*\) it meets"):
        HeatProblem(ROOM, boundary=Cavity(1, SIDES[:3], unit="K")).steady()


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        (lambda: Cavity(1.5, SIDES, unit="K"), "between 0 and 1"),
        (lambda: Cavity(1, SIDES, unit="F"), "unit must be"),
        (lambda: Cavity({"x0": 1}, SIDES, unit="K"), "has no emissivity"),
        (lambda: [Cavity(1, SIDES, unit="K"), Cavity(1, "x0", unit="K")], "named twice"),
        (lambda: Cavity(1, SIDES, unit="K", ambient="air"), "cannot be a member"),
        (lambda: Cavity(1, SIDES, unit="K", ambient=lambda x, t: 9 + x[0]), "same everywhere"),
    ],
)
@pytest.mark.slow
def test_a_bad_cavity_is_named(conditions, message):
    with pytest.raises((TypeError, ValueError), match=message):
        HeatProblem(SplineSpace(ROOM, 1, refine=0), boundary=conditions()).steady()


@pytest.mark.parametrize("beside", [[], [Robin(10, 300, "xmax")]])
def test_a_heated_closed_cavity_that_loses_nothing_has_no_steady_state(beside):
    boundary = [Cavity(0.2, lambda x: abs(x[0] - 0.015) < 0.0055, unit="K"), Neumann(0), *beside]
    space = SplineSpace(PLATES, 1, refine=0)
    with pytest.raises(ValueError, match="no steady state"):
        HeatProblem(space, source=1e4, initial=300, boundary=boundary).steady()


@slow
@pytest.mark.parametrize("wide", [(0, 1), (-0.13, 1.065)])
def test_a_narrow_gap_between_bright_plates_spreads_no_heat(wide):
    """Each point then exchanges heat with the one opposite, as between infinite plates."""
    plates = domains.blocks({"a": [wide, wide, (-0.01, 0)], "b": [(0, 1), (0, 1), (1e-4, 0.01)]})

    def hot(x, t=0):
        return 300 + 700 * np.exp(-((x[0] - 0.5) ** 2 + (x[1] - 0.5) ** 2) / 0.25**2)

    gap = Cavity(0.03, [(0, 5), (1, 4)], unit="K", ambient=300)
    boundary = [gap, Dirichlet(hot, (0, 5)), Robin(10, 300, "zmax")]
    space = SplineSpace(plates, 2, element_size=0.08)
    u = HeatProblem(space, conductivity=[1e-3, 1e-3, 100], boundary=boundary).steady()
    local = brentq(lambda T: SIGMA * (1000**4 - T**4) / (2 / 0.03 - 1) - 10 * (T - 300), 300, 1000)
    assert u([0.5, 0.5, 0.01]) - 300 == pytest.approx(local - 300, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "data", [{"source": Varying(lambda u: 100 + 0 * u)}, {"source": 100, "reaction": {"c": 1}}]
)
def test_a_sealed_part_beside_a_cooled_one_has_no_steady_state(data):
    rods = domains.blocks({"a": [(0, 1)], "b": [(2, 3)], "c": [(5, 6)]}).named(gap=[(0, 1), (1, 0)])
    boundary = [Cavity(1, "gap", unit="K"), Robin(1, 300, "xmax")]
    with pytest.raises(ValueError, match="no steady state"):
        HeatProblem(rods, initial=300, boundary=boundary, **data).steady()
    heater = {"a": Varying(lambda u: 500 - u)}
    u = HeatProblem(rods, initial=300, boundary=boundary, source=heater).steady()
    assert u([2.5]) == pytest.approx(500)
