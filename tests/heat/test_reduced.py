"""Reduced models, against closed forms, full solves, and the programs that run them."""

import shutil
import subprocess
from functools import cache

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
import scipy.sparse as sp

import stops
from stops import Dirichlet, HeatProblem, Power, Robin, SplineSpace, Table, domains, rational_krylov
from tests.support import random, rod

ROD = SplineSpace(domains.interval(0, 1), 3, refine=6)
PART = SplineSpace(
    domains.blocks({"plate": [(0, 3), (0, 1)], "die": [(1, 2), (1, 1.2)]}), 2, refine=2
)
OUTPUTS = {"Tj": [1.5, 1.2], "die": "die", "far": "xmax"}
KINDS = {
    "cooled": {},
    "held": {"boundary": Dirichlet(0, "ymin")},
    "a die without capacity": {"capacity": {"plate": 1, "die": 0}},
    "moving": {
        "velocity": {"plate": [6, 0], "die": [0, 0]},
        "boundary": [Robin(2, 0, "ymin"), Robin(20, 0, "xmin")],
    },
    "revolved": {"axisymmetric": True},
    "contact": {"boundary": [Robin(2, 0, "ymin"), stops.Contact(5, ("plate", "die"))]},
}


def data_of(kind):
    return {"boundary": Robin(2, 0, "ymin"), "conductivity": {"plate": 1, "die": 3}} | KINDS[kind]


@cache
def model_of(kind, rtol=1e-3):
    inputs = {"P": "die", "edge": "xmax"}
    return HeatProblem(PART, **data_of(kind)).reduced(inputs, OUTPUTS, rtol=rtol)


def test_the_foster_network_of_a_slab():
    R_th, C_th = 0.25, 3
    problem = HeatProblem(ROD, conductivity=1 / R_th, capacity=C_th, boundary=Dirichlet(7, "xmax"))
    model = problem.reduced({"P": "xmin"}, {"T": [0]}, rtol=1e-7)
    Z = model.step(R_th * C_th * np.array([0.01, 0.1, 1]))
    assert Z.ravel() / R_th == pytest.approx([0.1128379, 0.3568234, 0.9312597], abs=2e-7)
    R, tau = model.foster("P", "T")
    odd = np.pi * np.array([1, 3, 5])
    assert R[:3] == pytest.approx(8 * R_th / odd**2, rel=1e-3) and (R > 0).all()
    assert tau[:3] == pytest.approx(4 * R_th * C_th / odd**2, rel=1e-3)
    t = np.geomspace(1e-6, 10, 100)
    for terms, error in [(1, 0.1), (4, 2e-3), (8, 1e-4)]:
        R, tau = model.foster("P", "T", terms)
        assert len(R) == terms and R.sum() == pytest.approx(R_th) and (R > 0).all()
        assert -np.expm1(-t[:, None] / tau) @ R == pytest.approx(
            model.step(t).ravel(), abs=error * R_th
        )


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.slow] * (kind != "cooled")) for kind in KINDS]
)
def test_a_model_follows_the_full_solve(kind):
    model = model_of(kind)
    t, watts = np.linspace(0, 4, 9), np.append(0, abs(random(8)))
    source = {"die": Power(Table(t=t, values=watts))}
    u = HeatProblem(PART, 4, source=source, **data_of(kind)).solve(tolerance=1e-5)
    exact = np.transpose([u([1.5, 1.2], t), u.mean(t, "die"), u.mean(t, "xmax")])
    rises = scipy.signal.lsim((model.A, model.B, model.C, model.D), np.outer(watts, [1, 0]), t)[1]
    assert (abs(rises - exact) <= 1e-3 * watts.max() * model.step(np.inf)[:, 0]).all()
    assert np.linalg.eigvals(model.A).real.max() < 0 and len(model.A) <= 40
    assert model.D.any() == (kind == "a die without capacity")


@pytest.mark.parametrize("rtol", [1e-2, 1e-5])
def test_the_tolerance_holds_for_the_worst_course_of_the_power(rtol):
    problem, model = HeatProblem(PART, **data_of("cooled")), model_of("cooled", rtol)
    M, K = problem.mass.todense(), problem.stiffness.todense()
    q = PART.quadrature("die")
    rates, V = scipy.linalg.eigh(K, M)
    gains = (
        (PART.probes([1.5, 1.2]) @ V)[0]
        * (V.T @ (q.values.H @ q.weights))
        / q.weights.sum()
        / rates
    )
    t = np.append(0, np.geomspace(1e-8, 1e3, 1000))
    error = model.step(t)[:, 0, 0] + np.expm1(-np.outer(t, rates)) @ gains
    assert 1e-3 * rtol < abs(np.diff(error)).sum() / gains.sum() < rtol


def test_the_basis_gives_the_steady_field():
    model = model_of("held")
    field = PART.field(model.basis @ np.linalg.solve(-model.A, model.B[:, 0]))
    steady = HeatProblem(PART, source={"die": Power(1)}, **data_of("held")).steady()
    assert field([0.3, 0.7]) == pytest.approx(steady([0.3, 0.7]), rel=1e-3)


def test_foster_terms_with_a_feedthrough_and_with_a_velocity():
    t = np.geomspace(1e-3, 30, 40)
    model = model_of("a die without capacity")
    R, tau = model.foster("P", "die")
    assert (
        tau[-1] == 0
        and R[-1] == model.D[1, 0]
        and R.sum() == pytest.approx(model.step(np.inf)[1, 0])
    )
    model = model_of("moving")
    with pytest.raises(ValueError, match="give a number of terms"):
        model.foster("P", "die")
    R, tau = model.foster("P", "die", 6)
    assert -np.expm1(-t[:, None] / tau) @ R == pytest.approx(
        model.step(t)[:, 1, 0], abs=0.01 * R.sum()
    )


@pytest.mark.parametrize(
    ("data", "inputs", "message"),
    [
        ({"conductivity": stops.Varying(lambda u: 1 + u)}, {"P": "die"}, "linear problem"),
        ({"boundary": stops.Radiation(1, 300, unit="K")}, {"P": "die"}, "linear problem"),
        ({"boundary": ()}, {"P": "die"}, "insulated"),
        ({"reaction": -50}, {"P": "die"}, "unstable"),
        ({"boundary": Dirichlet(0, "ymin")}, {"P": "ymin"}, "heats nothing"),
        ({}, {"P": "dye"}, "dye"),
        ({}, ["die"], "must map"),
        ({}, {}, "must map"),
    ],
)
def test_refusals(data, inputs, message):
    with pytest.raises((ValueError, TypeError), match=message):
        HeatProblem(PART, **data_of("cooled") | data).reduced(inputs, OUTPUTS)


def test_bad_questions_to_a_model():
    model = model_of("cooled")
    with pytest.raises(ValueError, match="'Tj', 'die', 'far'"):
        model.foster("P", "T")
    with pytest.raises(ValueError, match="negative"):
        model.step(-1)
    assert "states" in repr(model)


# Other programs

TIMES = np.linspace(0, 2, 401)


@pytest.mark.slow
def test_python_control_runs_it():
    control, model = pytest.importorskip("control"), model_of("a die without capacity")
    response = control.step_response(control.ss(model.A, model.B, model.C, model.D), TIMES)
    assert response.outputs.transpose(2, 0, 1) == pytest.approx(model.step(TIMES), abs=1e-9)


@pytest.mark.slow
def test_pymor_runs_it():
    models, model = pytest.importorskip("pymor.models.iosys"), model_of("cooled")
    from pymor.algorithms.timestepping import ImplicitMidpointTimeStepper

    stepper = ImplicitMidpointTimeStepper(2000)
    theirs = models.LTIModel.from_matrices(
        model.A, model.B, model.C, model.D, T=2, time_stepper=stepper
    )
    outputs = theirs.output(input=np.array([1.0, 0]))
    assert outputs.T[400::400] == pytest.approx(
        model.step([0.4, 0.8, 1.2, 1.6, 2])[..., 0], abs=1e-5
    )


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("kind", ["a die without capacity", "moving"])
def test_ngspice_runs_the_netlist_whatever_the_names(kind, tmp_path):
    inputs = {"P\n.end\r.ends": "die", "p_end_ends": "xmax"}
    outputs = {"0": [1.5, 1.2], "": "die", "T° = {a; b} $ *# ref": "xmax"}
    model = HeatProblem(PART, **data_of(kind)).reduced(inputs, outputs)
    model.write_spice(tmp_path / "2-dies.lib")
    (tmp_path / "bench.cir").write_text(
        "bench\n.include 2-dies.lib\nI1 0 p PWL(0 0 1u 3)\nI2 0 q PWL(0 0 1u 2)\nV1 air 0 25\n"
        "X1 p q a b c air model2_dies\n.control\ntran 1m 2\nwrdata rises v(a) v(b) v(c)\nquit\n"
        ".endc\n.end\n"
    )
    subprocess.run(
        ["ngspice", "-n", "-b", "bench.cir"], cwd=tmp_path, check=True, capture_output=True
    )
    table = np.loadtxt(tmp_path / "rises")
    table = table[table[:, 0] > 0.01]
    expected = model.step(table[:, 0]) @ [3, 2]
    assert table[:, 1::2] - 25 == pytest.approx(expected, abs=1e-3 * expected.max())


# Anyone's matrices

M, K = rod(150)
PENCILS = {
    "definite": K,
    "singular": K - sp.diags_array(K @ np.ones(150)),
    "convection": K + 40 * sp.diags_array([-1.0, 1], offsets=[-1, 1], shape=K.shape),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PENCILS)
@pytest.mark.parametrize("rtol", [1e-3, 1e-7])
def test_a_rational_krylov_basis_serves_at_all_frequencies(name, rtol):
    K, B = PENCILS[name].toarray(), np.transpose([np.eye(150)[40], 1e-9 * random(150)])
    V = rational_krylov(M, PENCILS[name], B, rtol=rtol).todense()
    assert pytest.approx(np.eye(V.shape[1]), abs=1e-12) == V.T @ M @ V and V.shape[1] < 100
    for s in [1, 1e3, *(1j * np.geomspace(0.1, 1e7, 9))]:
        exact = np.linalg.solve(K + s * M, B)
        error = exact - V @ np.linalg.solve(V.T @ (K + s * M) @ V, V.T @ B)
        squares = [abs((x.conj() * (M @ x)).sum(axis=0)) for x in (error, exact)]
        assert (squares[0] <= rtol**2 * squares[1]).all()


def test_rational_krylov_takes_a_solver_and_refuses_bad_input():
    shifts = []

    def solver(M, K, s):
        shifts.append(s)
        return stops.inverse(K + s * M)

    assert (
        rational_krylov(M, K, np.ones(150), shifted=solver).shape[1] < 30 and 0 < len(shifts) <= 3
    )
    assert rational_krylov(M, K, np.zeros(150)).shape == (150, 0)
    for arguments, message in [
        ((-M, K, M), "definite"),
        ((M, 1j * K, M), "real"),
        ((M, K, [1]), "shape"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            rational_krylov(*arguments)
    with pytest.raises(stops.ConvergenceError, match="stalls"):
        rational_krylov(*rod(3000), np.ones(3000), rtol=1e-17)
