"""The heat of single conditions, the flux at points, and pictures of single regions."""

import numpy as np
import pytest

import stops
from stops import (
    Cavity,
    Contact,
    Coupled,
    Dirichlet,
    HeatProblem,
    Local,
    Neumann,
    Node,
    Radiation,
    Robin,
    SplineSpace,
    TimeSlabs,
    Varying,
    domains,
)

SIGMA = 5.670374419e-8


def test_conditions_on_one_side_have_their_own_flows(kind, tmp_path):
    space = kind.space(kind.rectangle(1, 1), 2, refine=2)
    boundary = [
        Dirichlet(400, "xmin"),
        Robin(3, 300, ["xmax", "ymax"]),
        Radiation(0.5, 280, "xmax", unit="K"),
        Neumann(lambda x, t: 7 * np.exp(x[1] * t), "xmax"),
        Neumann(Local(100, lambda t: [1, 0.3 + 0.2 * t], 0.1), "xmax"),
        Neumann(5),
    ]
    problem = HeatProblem(
        space, TimeSlabs.uniform(1, 16, 3), capacity=50, initial=400, boundary=boundary
    )
    u = stops.load(problem.solve().save(tmp_path / "u.stops"))
    flows = [u.heat_flow(1, condition=i) for i in range(6)]
    q = space.quadrature("xmax")
    emitted = 0.5 * SIGMA * q.weights @ (280**4 - u(q.x, 1) ** 4)
    convected = 3 * (600 - u.integral(1, ["xmax", "ymax"]))
    expected = [u.heat_flow(1, "xmin"), convected, emitted, 7 * (np.e - 1), 20, 15]
    assert flows == pytest.approx(expected, rel=1e-3)
    assert sum(flows) == pytest.approx(u.heat_flow(1), rel=1e-12)
    assert u.heat_flow(1, "ymax", condition=1) == pytest.approx(3 * (300 - u.integral(1, "ymax")))


def test_a_cavity_on_a_dirichlet_side_and_a_contact_have_their_flows():
    parts = domains.blocks({"hot": [(0, 1)], "a": [(2, 3)], "b": [(3, 4)]})
    boundary = [
        Contact(100, ("b", "a")),
        Cavity({(0, 1): 1, (1, 0): 1}, unit="K"),
        Dirichlet(1000, (0, 1)),
        Dirichlet(300, "xmax"),
    ]
    u = HeatProblem(SplineSpace(parts, 1, refine=0), conductivity=1e3, boundary=boundary).steady()
    flow = SIGMA * (1000**4 - u([2]) ** 4)
    flows = [u.heat_flow(condition=i) for i in range(4)]
    assert flows == pytest.approx([-flow, 0, flow, -flow], abs=1e-6 * flow)
    assert u.heat_flow((1, 0), condition=1) == pytest.approx(flow)
    with pytest.raises(ValueError, match="condition"):
        u.heat_flow(condition=4)


def test_the_heat_to_a_node_is_told_from_that_of_a_heater():
    rod = SplineSpace(domains.interval(0, 1), 1, refine=0)
    T = HeatProblem(rod, boundary=[Neumann(4, "xmax"), Robin(2, "air", "xmax")])
    found = Coupled(T=T, air=Node(1, 0, lambda air: -air)).steady()["T"]
    assert [found.heat_flow(condition=i) for i in range(2)] == pytest.approx([4, -4])


def test_the_flux_follows_a_law_and_a_matrix(kind):
    space = kind.space(kind.rectangle(1, 1), 2, refine=4)
    ends = [Dirichlet(0, "xmin"), Dirichlet(2, "xmax")]
    x = np.random.default_rng(0).uniform(0, 1, (2, 3, 4))
    u = HeatProblem(space, conductivity=Varying(lambda u: 1 + u), boundary=ends).steady()
    assert u.flux(x) == pytest.approx(np.broadcast_to([[[-4]], [[0]]], x.shape), abs=0.1)
    v = HeatProblem(space, 1, conductivity=[3, 5], boundary=ends).solve()
    assert v.flux(x, [0.2, 1]) == pytest.approx(-v.gradient(x, [0.2, 1]) * [[[3]], [[5]]])


@pytest.mark.parametrize(("dim", "plane"), [(1, None), (2, None), (3, None), (3, ("y", 1.5))])
def test_a_picture_of_one_region_has_its_own_range(dim, plane):
    plt = pytest.importorskip("matplotlib.pyplot")
    parts = domains.blocks({"base": [(0, 1), *[(0, 3)] * (dim - 1)], "die": [(1, 2)] * dim})
    space = SplineSpace(parts, 1, refine=0)
    ax = space.field(space.project(lambda x: x[0])).plot(where="die", plane=plane, elements=True)
    shown = ax.lines[0].get_ydata() if dim == 1 else ax.collections[0].get_clim()
    assert [min(shown), max(shown)] == pytest.approx([1, 2])
    plt.close(ax.figure)
