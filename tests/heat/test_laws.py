"""The system on one space: their values, derivatives and heat, without any solver."""

import numpy as np
import pytest
from scipy.special import erf

from stops import (
    Dirichlet,
    HeatProblem,
    Local,
    Melting,
    Neumann,
    Radiation,
    Robin,
    Separable,
    SplineSpace,
    Table,
    TimeSlabs,
    Varying,
    domains,
)
from stops.spacetime.evolution import Inadmissible

ROD = SplineSpace(domains.interval(), 1)
IN_U = Table(u=[0, 10], values=[1, 21])


def evolution_on(space, **data):
    return HeatProblem(space, **data).evolution


def everything(dim):
    """Every kind of law at once."""
    skew = np.eye(dim) + 0.1
    return {
        "conductivity": Varying(lambda u, t: skew[:, :, None] * (2 + np.sin(u) + t)),
        "capacity": Varying(lambda u: 2 + np.cos(u)),
        "reaction": Varying(lambda x, u: x[0] - u),
        "source": Varying(lambda u: np.exp(u)) + Separable(1, np.cos),
        "velocity": Varying(lambda x, t: 0.1 * t * np.cos(x)),
        "boundary": [
            Robin(Table(u=[-9, 9], values=[1, 3]), lambda x, t: t + x[0]),
            Radiation(Varying(lambda u: 0.5 + 0.1 * u), 20, "xmax", unit="C"),
            Neumann(Varying(lambda t, u: t * u**2) + 1, "xmax"),
            Dirichlet(0, "xmin"),
        ],
    }


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_derivatives_agree_with_differences_and_their_adjoints(kind, dim):
    domain = [kind.interval, kind.rectangle, kind.box][dim - 1]()
    space = kind.space(domain, 2, refine=int(dim < 3))
    system = evolution_on(space, **everything(dim))
    u, v, w = np.random.default_rng(0).uniform(0, 1, (3, space.size))
    step = 1e-5
    functions = system.storage, lambda u: system.force(u, 0.7)
    for function, J in zip(functions, system.linearised(u, 0.7), strict=True):
        difference = (function(u + step * v) - function(u - step * v)) / (2 * step)
        assert abs(J @ v - difference).max() < 1e-8 * abs(difference).max()
        assert w @ (J @ v) == pytest.approx((J.H @ w) @ v, rel=1e-12)
        assert J.tosparse() @ v == pytest.approx(J @ v, rel=1e-11, abs=1e-13)
        assert J @ (1j * v) == pytest.approx(1j * (J @ v), rel=1e-11, abs=1e-13)


def test_the_derivative_of_convection_with_tables_and_melting(kind):
    space = kind.space(kind.wall(), 2)
    capacity = {0: Melting(IN_U, 3, 2, -1, 2), 1: 2}
    system = evolution_on(
        space, capacity=capacity, conductivity={0: IN_U, 1: 1}, velocity=[0.1, 0.2]
    )
    u, v = np.random.default_rng(0).uniform(0.4, 0.6, (2, space.size))
    difference = (system.force(u + 1e-5 * v, 0) - system.force(u - 1e-5 * v, 0)) / 2e-5
    assert system.linearised(u, 0)[1] @ v == pytest.approx(difference, abs=1e-8)


def test_the_average_is_that_of_the_coefficients(kind):
    space = kind.space(kind.wall(), 2)
    matrices = Table(u=[0, 10], values=[np.eye(2), [[11, 5], [5, 21]]])
    heating = Varying(lambda u: 100 * u)  # would make K indefinite
    system = evolution_on(space, capacity={0: IN_U, 1: 0}, conductivity=matrices, source=heating)
    states = np.outer([1, 5], np.ones(space.size))
    M, K = system.mean_matrices(states, [0, 1], np.array([0.75, 0.25]))
    assert M.todense() == pytest.approx(space.mass({0: 5}).todense())
    assert K.todense() == pytest.approx(space.stiffness([[3, 1], [1, 5]]).todense())


def test_the_least_mass(kind):
    space = kind.space(kind.wall(), 1)
    for law, least in (IN_U, 1), (Melting(3, 2, 9, 0, 1), 2), (Varying(lambda u: u), 4):
        system = evolution_on(space, capacity={0: law, 1: 7}, initial=4)
        assert system.mass_lower_bound == pytest.approx(space.mass({0: least, 1: 7}).diagonal())


# The heat content

#: Capacities with their antiderivatives.
CONTENTS = {
    "smooth": (lambda u: np.sqrt(u - 250), lambda u: (u - 250) ** 1.5 / 1.5),
    "kink": (lambda u: 1 + abs(u - 333), lambda u: u + (u - 333) * abs(u - 333) / 2),
    "jump": (lambda u: np.where(u < 444, 1, 3), lambda u: u + 2 * np.maximum(u - 444, 0)),
    "peak": (
        lambda u: 1 + 50 * np.exp(-(((u - 700) / 4) ** 2)),
        lambda u: u + 100 * np.sqrt(np.pi) * erf((u - 700) / 4),
    ),
}


def heat_at(system, temperatures):
    return np.array([system.storage(np.full(ROD.size, float(u))).sum() for u in temperatures])


@pytest.mark.parametrize("name", CONTENTS)
@pytest.mark.parametrize("of_place", [False, True])
def test_the_heat_of_a_function_is_its_integral(name, of_place):
    capacity, content = CONTENTS[name]
    met = []

    def watched(u):
        met.extend([u.min(), u.max()])
        return capacity(u)

    law = Varying(lambda x, u: 2 * x[0] * watched(u)) if of_place else Varying(watched)
    temperatures = np.array([400, 260, 701, 900, 450, 400])
    heat = heat_at(evolution_on(ROD, capacity=law), temperatures)
    right = content(temperatures) - content(400)
    assert heat - heat[0] == pytest.approx(right, rel=1e-10, abs=1e-10)
    assert 255 < min(met) < max(met) < 905


def test_the_heat_of_tables_and_melting_is_exact():
    assert heat_at(evolution_on(ROD, capacity=IN_U), [-2, 3, 12]) == pytest.approx(
        [-2, 12, 152], 1e-14
    )
    melting = Melting(IN_U, Table(u=[3, 4], values=[2, 4]), 100, 2, 4)
    mushy = (5 + 4 * 5 + 4.5) / 6 + (4.5 + 4 * 4.25 + 4) / 6  # by Simpson's rule, on two pieces
    right = [6, 106 + mushy, 114 + mushy]
    assert heat_at(evolution_on(ROD, capacity=melting), [2, 4, 6]) == pytest.approx(right, 1e-14)


def test_the_start_has_the_heat_of_the_initial_value(kind):
    coarse, fine = (kind.space(kind.wall(), 2, refine=refine) for refine in (0, 1))
    field = fine.field(fine.project(lambda x: np.maximum(x[0] - 0.5, 0) ** 2))
    of_field = 1.5**3 / 3 + 1.5**5 / 5
    for initial, heat in (3, 24), ({0: 3, 1: lambda x: x[1]}, 12 + 5 / 6), (field, of_field):
        start = evolution_on(coarse, capacity=IN_U, initial=initial).initial_temperature
        assert start.storage.sum() == pytest.approx(heat, rel=1e-12)
    earlier, later = (evolution_on(space, capacity={0: IN_U, 1: 2}) for space in (fine, coarse))
    start = later.transfer(earlier, field.coefficients)
    assert start.storage.sum() == pytest.approx(earlier.storage(field.coefficients).sum(), 1e-12)
    assert start.state == pytest.approx(coarse.project(field))


def test_a_uniform_temperature_stays_so_on_another_space(kind):
    capacity = Varying(lambda x, u: np.exp(x[0]) + u)
    fine, coarse = (kind.space(kind.disk(), 1, refine=refine) for refine in (1, 0))
    earlier, later = (evolution_on(space, capacity=capacity) for space in (fine, coarse))
    start = later.transfer(earlier, np.full(fine.size, 300.0))
    assert start.storage == pytest.approx(later.storage(np.full(coarse.size, 300.0)), rel=1e-12)


# What users give


def test_a_table_in_the_temperature():
    assert IN_U([-np.inf, 2, 99]) == pytest.approx([1, 5, 21])
    assert (2 * IN_U + Table(u=[5], values=[1]) - 1)(2) == 10
    assert repr(IN_U) == "Table(2 rows, u from 0 to 10)"


def test_a_law_adds_to_other_data():
    def force(source):
        system = evolution_on(ROD, source=source)
        return system.force(np.full(2, 2.0), 3).sum()

    in_time = Table(t=[0, 6], values=[0, 6])
    for law in IN_U, Varying(lambda u: 1 + 2 * u):
        for other in 3, in_time, lambda x, t: t, Separable(1, in_time), Varying(lambda t: t):
            assert [force(law + other), force(other + law)] == pytest.approx([-8, -8])
            assert [force(2 * law - other), force(other - law)] == pytest.approx([-7, 2])


def test_what_ignores_the_temperature_stays_linear(kind):
    def problem(of_x, of_x_and_t):
        boundary = [Dirichlet(of_x_and_t, "xmin"), Neumann(of_x_and_t), Robin(of_x, of_x_and_t)]
        data = dict.fromkeys(["conductivity", "capacity", "reaction", "initial", "velocity"], of_x)
        space = kind.space(kind.interval(), 2, refine=1)
        return HeatProblem(
            space, TimeSlabs([0, 1], 1), source=of_x_and_t, boundary=boundary, **data
        )

    plain = problem(lambda x: 1 + x[0], lambda x, t: t * x[0])
    varying = problem(Varying(lambda x: 1 + x[0]), Varying(lambda t, x: t * x[0]))
    assert varying.rhs == pytest.approx(plain.rhs)
    assert varying.operator.todense() == pytest.approx(plain.operator.todense())


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Table(values=[1]), TypeError, "exactly one of t"),
        (lambda: Table(t=[0], u=[0], values=[1]), TypeError, "exactly one of t"),
        (lambda: Table(u=[0], values=[1], hold=True), TypeError, "Table in t"),
        (lambda: Table(u=[1, 0], values=[1, 1]), ValueError, "u must increase, but row 1"),
        (lambda: Table(u=[0, 1], values=[1]), ValueError, "2 rows in u"),
        (lambda: Table(u=[0, 1], values=[[[1]], [[np.nan]]]), ValueError, "NaN.*row 1"),
        (lambda: Varying(3), TypeError, "takes a function"),
        (lambda: evolution_on(ROD, source=Varying(lambda T: T)), TypeError, "named from x.*got T"),
        (lambda: Varying(np.exp), TypeError, "cannot tell"),
        (lambda: Melting(1, 1, 1, 0, 0), ValueError, "narrow range"),
        (lambda: Melting(1, 1, -1, 0, 1), ValueError, "latent_heat"),
        (lambda: Melting(0, 1, 1, 0, 1), ValueError, "solid"),
        (lambda: Melting(1, Table(t=[0], values=[1]), 1, 0, 1), TypeError, "liquid.*in u"),
        (lambda: Radiation(1, 300), TypeError, "unit"),
        (lambda: Radiation(1, 300, unit="F"), ValueError, '"K" or "C"'),
        (lambda: Radiation(1, -20, unit="K"), ValueError, "absolute zero"),
        (lambda: Dirichlet(IN_U), TypeError, "Dirichlet value cannot depend on the temp"),
        (lambda: Robin(1, IN_U), TypeError, "ambient cannot depend on the temp"),
        (lambda: Separable(1, IN_U), TypeError, "cannot depend on the temp"),
        (lambda: Local(IN_U, [0], 1), TypeError, "cannot depend on the temp"),
        (lambda: evolution_on(ROD, initial=Varying(lambda u: u)), TypeError, "initial cannot"),
        (lambda: evolution_on(ROD, velocity=IN_U), TypeError, "velocity cannot"),
        (lambda: evolution_on(ROD, velocity=[1, 2]), ValueError, "length 1"),
        (lambda: evolution_on(ROD, capacity=Varying(lambda t, u: t)), TypeError, "depend on time"),
        (lambda: evolution_on(ROD, capacity=0), ValueError, "0 everywhere"),
        (lambda: evolution_on(ROD, capacity=-1), ValueError, "capacity must be positive"),
        (
            lambda: evolution_on(ROD, conductivity=Melting(1, 1, 1, 0, 1)),
            TypeError,
            "is a capacity",
        ),
        (
            lambda: evolution_on(ROD, boundary=Radiation(2, 0, unit="C")),
            ValueError,
            "between 0 and 1",
        ),
    ],
)
def test_bad_laws_name_their_cause(make, error, message):
    with pytest.raises(error, match=message):
        make()


@pytest.mark.parametrize("name", ["conductivity", "capacity"])
@pytest.mark.parametrize(("law", "value"), [(lambda u: 1 - u, "-2"), (lambda u: np.log(-u), "nan")])
def test_a_value_out_of_range_is_named_with_its_place(name, law, value):
    system = evolution_on(ROD, **{name: Varying(law)})
    with pytest.raises(Inadmissible, match=rf"{name} must be .* is {value}.*u = 3, x = \(0\.21"):
        system.linearised(np.full(2, 3.0), 0)


def test_radiation_rises_below_absolute_zero():
    system = evolution_on(ROD, boundary=Radiation(1, 10, unit="K"))
    assert (
        np.diff([system.force(np.full(2, u), 0).sum() for u in (-9.0, -1.0, 0.0, 5.0)]) > 0
    ).all()


def test_slabs_end_where_the_ambient_of_a_law_jumps():
    furnace = Radiation(1, Table(t=[0, 0.37], values=[20, 90], hold=True), unit="C")
    rod = SplineSpace(ROD.domain, 2, refine=0)
    assert 0.37 in HeatProblem(rod, 1, capacity=100, initial=20, boundary=furnace).solve().breaks


# The velocity


def test_a_boundary_layer(kind):
    ends = [Dirichlet(0, "xmin"), Dirichlet(1, "xmax")]
    space = kind.space(kind.interval(), 2, refine=5)
    rest = HeatProblem(space, capacity=2, velocity=2.5, boundary=ends).steady()
    assert rest([0.75]) == pytest.approx(np.expm1(3.75) / np.expm1(5), rel=1e-4)
    assert rest.heat_flow("xmax") == pytest.approx(5 / -np.expm1(-5), rel=1e-5)
