"""Parameters that are recovered, their standard errors, and what a user is told."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import stops
from stops import (
    ConvergenceError,
    Dirichlet,
    HeatProblem,
    Neumann,
    Radiation,
    Robin,
    Table,
    TimeSlabs,
    calibrate,
)

THICKNESS = 0.03
POINTS = [[0, 0.015, 0.028]]
TIMES = np.linspace(5, 120, 24)
TIME = TimeSlabs.uniform(120, 3, 3)
TRUTH = {"k": 35, "h": 1800}
ROD = stops.SplineSpace(stops.domains.interval(0, THICKNESS), 2, refine=2)
slow = pytest.mark.slow


def quench(k=35, h=1800, capacity=4e6, bath=20, source=0, space=ROD, time=TIME):
    cooled = Robin(h, bath, "xmax")
    return HeatProblem(
        space, time, conductivity=k, capacity=capacity, initial=850, source=source, boundary=cooled
    )


def readings_of(problem):
    return problem.solve()(POINTS, TIMES)


def noisy(seed=0, deviation=2):
    exact = readings_of(quench())
    return exact + deviation * np.random.default_rng(seed).standard_normal(exact.shape)


@pytest.mark.slow
@pytest.mark.parametrize(
    "factors",
    [(4, 1 / 4), *(pytest.param(f, marks=slow) for f in [(4, 4), (0.25, 4), (0.25, 0.25)])],
)
def test_two_parameters_from_exact_data(kind, factors):
    space = kind.space(kind.interval(0, THICKNESS), 2, refine=2)

    def model(k, h):
        return quench(k, h, space=space)

    guess = dict(zip(TRUTH, np.multiply(factors, list(TRUTH.values())), strict=True))
    measured = readings_of(model(**TRUTH))
    fit = calibrate(model, guess, POINTS, TIMES, measured)
    assert fit.parameters == pytest.approx(TRUTH, rel=1e-6)
    assert fit.solution(POINTS, TIMES) == pytest.approx(measured, rel=1e-6)
    assert fit.undetermined == ()


@pytest.mark.sweep
@slow
def test_standard_errors_cover_the_truth():
    scores = []
    for seed in range(100):
        fit = calibrate(quench, {"k": 140, "h": 450}, POINTS, TIMES, noisy(seed))
        scores.append([(fit.parameters[name] - TRUTH[name]) / fit.errors[name] for name in TRUTH])
    assert (np.abs(scores) <= 3).all(axis=1).sum() >= 95
    assert np.std(scores, axis=0) == pytest.approx(1, abs=0.2)


def test_it_agrees_with_differences_and_skips_missing_readings():
    measured = noisy()
    measured[3:9, 1] = measured[-1] = np.nan
    noise = np.array([1.5, 2, 3])
    before = measured.copy()
    fit = calibrate(quench, {"k": 30, "h": 2000}, POINTS, TIMES, measured, noise=noise)

    def residual(p):
        return ((readings_of(quench(*p)) - measured) / noise)[~np.isnan(measured)]

    best = least_squares(residual, list(fit.parameters.values()), x_scale=[35, 1800])
    errors = np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal())
    assert (abs(list(fit.parameters.values()) - best.x) < 0.05 * errors).all()
    assert list(fit.errors.values()) == pytest.approx(errors, rel=1e-3)
    np.testing.assert_array_equal(measured, before)


@slow
def test_a_law_radiation_and_a_dirichlet_value(kind):
    space = kind.space(kind.interval(0, THICKNESS), 2, refine=2)

    def model(hot, emissivity, held):
        sides = [Radiation(emissivity, 20, "xmax", unit="C"), Dirichlet(held, "xmin")]
        k = Table(u=[20, 900], values=[50, hot])
        return HeatProblem(space, TIME, conductivity=k, capacity=1e6, initial=850, boundary=sides)

    truth = {"hot": 27, "emissivity": 0.7, "held": 500}
    guess = {"hot": 100, "emissivity": 1, "held": 700}
    fit = calibrate(model, guess, POINTS, TIMES, readings_of(model(**truth)))
    assert fit.parameters == pytest.approx(truth, rel=1e-5)


@slow
def test_on_slabs_that_are_chosen_with_a_time_of_switching():
    def model(k, switch):
        bath = Table(t=[0, switch], values=[20, 400], hold=True)
        return quench(k, bath=bath, time=120)

    measured = model(35, 42.5).solve(tolerance=2e-3)(POINTS, TIMES)
    fit = calibrate(model, {"k": 100, "switch": 33}, POINTS, TIMES, measured, tolerance=0.01)
    assert fit.parameters == pytest.approx({"k": 35, "switch": 42.5}, rel=1e-4)
    assert fit.solution(POINTS, TIMES) == pytest.approx(measured, abs=0.01)


@pytest.mark.slow
def test_a_thickness_and_a_flux_from_a_steady_state(kind):
    """``u = 20 + flux (thickness − x) / 2``."""

    def model(thickness, flux):
        wall = kind.space(kind.interval(0, thickness), 1, refine=1)
        sides = [Neumann(flux, "xmin"), Dirichlet(20, "xmax")]
        return HeatProblem(wall, conductivity=2, boundary=sides)

    x = np.array([0, 0.1, 0.2])
    measured = 20 + 300 * (0.25 - x) / 2
    fit = calibrate(model, {"thickness": 1, "flux": 70}, [x], None, measured)
    assert fit.parameters == pytest.approx({"thickness": 0.25, "flux": 300}, rel=1e-6)
    assert fit.solution.heat_flow("xmax") == pytest.approx(-300)


@slow
def test_from_zero_and_through_it():
    truth = {"source": 3e6, "bath": -10}
    measured = readings_of(quench(**truth))
    fit = calibrate(quench, {"source": 0, "bath": 20}, POINTS, TIMES, measured)
    assert fit.parameters == pytest.approx(truth, rel=1e-5)


def heated(time, flux=None, **data):
    data = {"conductivity": 35, "capacity": 4e6, "boundary": Neumann(flux or 0, "xmin")} | data
    return HeatProblem(ROD, time, **data)


def pulse(s):
    return heated(120, lambda x, t: 5e6 / s * (t < s))


def period(s):
    wave = Robin(1000, lambda x, t: 50 * np.sin(2 * np.pi * t / (3 * s)), "xmin")
    return heated(TimeSlabs.uniform(3 * s, 4, 2), initial="periodic", boundary=wave)


def switch(s):
    held = Dirichlet(Table(t=[0, s], values=[100, 20], hold=True), "xmin")
    return heated(TimeSlabs.uniform(120, 2, 2, include=[s]), boundary=held)


def start(s):
    return heated((s - 60, 120), 1e5)


@slow
@pytest.mark.parametrize("model", [pulse, period, switch, start])
def test_a_parameter_that_moves_the_slabs(model):
    slope = (readings_of(model(47.1)) - readings_of(model(46.9))) / 0.2
    fit = calibrate(model, {"s": 45}, POINTS, TIMES, readings_of(model(47)), noise=0.1)
    assert fit.errors["s"] == pytest.approx(0.1 / np.linalg.norm(slope), rel=0.02)
    assert fit.parameters["s"] == pytest.approx(47, abs=0.3 * fit.errors["s"])


@pytest.mark.slow
def test_a_jump_within_a_function_is_moved():
    def model(edge):
        return heated(TIME, source=lambda x, t: 1e6 * (x[0] < edge))

    fit = calibrate(model, {"edge": 0.02}, POINTS, TIMES, readings_of(model(0.01)))
    assert fit.parameters["edge"] == pytest.approx(0.01, rel=1e-4)


@slow
def test_a_transfer_that_starts_at_zero_is_kept_from_turning_negative():
    def model(flux, h):
        return heated(TIME, boundary=[Neumann(flux, "xmin"), Robin(h, 0, "xmax")])

    fit = calibrate(model, {"flux": 1e4, "h": 0}, POINTS, TIMES, readings_of(model(1e5, 1000)))
    assert fit.parameters == pytest.approx({"flux": 1e5, "h": 1000}, rel=1e-5)


def test_an_insulated_steady_state_is_refused():
    def model(k):
        return heated(None, conductivity=k, boundary=[Neumann(1, "xmin"), Neumann(-1, "xmax")])

    with pytest.raises(ValueError, match="insulated"):
        calibrate(model, {"k": 1}, POINTS, None, [1, 0, -1])


@slow
def test_parameters_that_cannot_be_told_apart():
    """Only the ratios of k, h and the capacity matter."""

    def model(colour, **others):
        return quench(**others)

    guess = {"k": 30, "colour": 1, "h": 2000, "capacity": 4e6, "bath": 25}
    with pytest.warns(RuntimeWarning) as caught:
        fit = calibrate(model, guess, POINTS, TIMES, noisy())
    assert fit.undetermined == (("k", "h", "capacity"), ("colour",))
    assert "cannot tell k, h and capacity apart" in str(caught[0].message)
    assert "do not determine colour" in str(caught[1].message)
    assert [name for name, error in fit.errors.items() if error < np.inf] == ["bath"]
    assert fit.parameters["h"] / fit.parameters["k"] == pytest.approx(1800 / 35, rel=0.02)


@slow
def test_a_model_that_does_not_explain_the_readings():
    with pytest.warns(RuntimeWarning, match="pattern"):
        calibrate(lambda k: quench(k, h=1500), {"k": 35}, POINTS, TIMES, noisy())
    in_turn = noisy()
    in_turn.flat[::2] = np.nan
    with pytest.warns(RuntimeWarning, match="pattern"):
        calibrate(lambda k: quench(k, h=1500), {"k": 35}, POINTS, TIMES, in_turn)
    with pytest.warns(RuntimeWarning, match="times the noise"):
        calibrate(quench, TRUTH, POINTS, TIMES, noisy(), noise=0.5)


@slow
def test_a_bound_holds_and_a_refusing_model_is_named():
    def fragile(h):
        if h > 1790:
            raise ValueError("h is too large")
        return quench(h=h)

    measured = noisy(deviation=0.5)
    with pytest.raises(ConvergenceError, match=r"stops short at h = 1790.*h is too large"):
        calibrate(fragile, {"h": 1000}, POINTS, TIMES, measured)
    fit = calibrate(fragile, {"h": 1000}, POINTS, TIMES, measured, bounds={"h": (None, 1790)})
    assert fit.parameters["h"] == pytest.approx(1790, abs=0.1)


def test_progress_shows_the_misfit(capsys, monkeypatch):
    monkeypatch.setattr("stops.core.progress.DELAY", 0)
    monkeypatch.setenv("TQDM_MININTERVAL", "0")
    calibrate(quench, TRUTH, POINTS, TIMES, noisy(), progress=True)
    assert "calibrating" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"guess": [35]}, TypeError, "map the names"),
        ({"guess": {}}, ValueError, "no parameter"),
        ({"guess": {"k": np.nan}}, ValueError, "guess for k"),
        ({"guess": {"k": -1}}, ValueError, "conductivity must be positive"),
        ({"model": lambda k: quench(k).solve()}, TypeError, "must return a HeatProblem"),
        ({"measured": np.ones((3, 24))}, ValueError, "transpose"),
        ({"points": [0, 0.01, 0.02]}, ValueError, "a flat list is one point"),
        ({"measured": np.full((24, 3), np.inf)}, ValueError, "NaN"),
        ({"measured": np.ma.masked_all((24, 3))}, ValueError, "readings, got 0"),
        ({"noise": [1, 2]}, ValueError, "one for each sensor"),
        ({"noise": 0}, ValueError, "positive"),
        ({"bounds": [0, 1]}, TypeError, "map names"),
        ({"bounds": {"h": (0, 1)}}, ValueError, "parameters are k"),
        ({"bounds": {"k": 1}}, ValueError, "lower, upper"),
        ({"bounds": {"k": (50, 1)}}, ValueError, "below the upper"),
        ({"bounds": {"k": (0, 1)}}, ValueError, "outside its bounds"),
        ({"times": TIMES + 100}, ValueError, "outside"),
        ({"times": None, "measured": [1, 2, 3], "tolerance": 1}, ValueError, "times=None"),
        (
            {"model": lambda k: quench(k, space=ROD if k == 35 else ROD.halved())},
            TypeError,
            "small change of k changes the unknowns",
        ),
    ],
)
def test_refusals(change, error, message):
    usual = {"model": quench, "guess": {"k": 35}, "points": POINTS, "times": TIMES}
    with pytest.raises(error, match=message):
        calibrate(**usual | {"measured": np.ones((24, 3))} | change)


@slow
def test_derivatives_by_one_projection_give_the_same_errors(kind):
    space = kind.space(kind.rectangle(THICKNESS, THICKNESS), 2, refine=5)
    points = [[0.005, 0.028], [0.01, 0.02]]

    def model(k, h):
        sides = [Robin(h, 20, "xmax"), Dirichlet(850, "ymin")]
        time = TimeSlabs.uniform(120, 16, 3)
        return HeatProblem(space, time, conductivity=k, capacity=4e6, initial=850, boundary=sides)

    def readings(*parameters):
        return model(*parameters).solve(method="march")(points, TIMES).ravel()

    fit = calibrate(model, TRUTH, points, TIMES, readings(35, 1800), noise=1)
    by_k = (readings(35.01, 1800) - readings(34.99, 1800)) / 0.02
    by_h = (readings(35, 1800.5) - readings(35, 1799.5)) / 1
    J = np.column_stack([by_k, by_h])
    errors = np.sqrt(np.linalg.inv(J.T @ J).diagonal())
    assert fit.solution.method == "projection"
    assert list(fit.errors.values()) == pytest.approx(errors, rel=1e-3)
