"""Measured values as data, and time factors whose pulses must be found."""

from datetime import UTC, date, datetime, timedelta, timezone
from datetime import time as time_of_day
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from stops import (
    Dirichlet,
    HeatProblem,
    Neumann,
    PointSource,
    Robin,
    Separable,
    SplineSpace,
    Table,
    TimeSlabs,
    domains,
)
from tests.heat.exact_in_time import ExactInTime, Signal

HOUR = 3600
RAMP = Table(t=[1, 2, 4], values=[10, 30, 0])


def test_values_between_and_beyond_the_rows():
    assert list(RAMP([0, 1.5, 3, 9])) == [10, 20, 15, 0]
    held = Table(t=RAMP.t, values=RAMP.values, hold=True)
    assert list(held([0, 1.5, 3, 9])) == [10, 10, 30, 0]
    repeated = Table(t=RAMP.t, values=RAMP.values, period=4)
    assert list(repeated([0.5, 5.5, -1])) == [5, 20, 15]


def test_arithmetic():
    other = Table(t=[0, 3], values=[0, 3])
    times = np.linspace(-1, 5, 25)
    combined = 273.15 + 2 * RAMP - other / 4
    np.testing.assert_allclose(combined(times), 273.15 + 2 * RAMP(times) - other(times) / 4)


@pytest.mark.parametrize(
    "t",
    [
        np.array([0, 60, 180], np.uint8),
        np.array([0, 1, 3], "timedelta64[m]"),
        np.datetime64("2024-02-28T23:59") + np.array([0, 1, 3], "timedelta64[m]"),
        [timedelta(minutes=m) for m in (0, 1, 3)],
        [datetime(2024, 1, 1, 0, m) for m in (5, 6, 8)],
    ],
)
def test_times_as_people_have_them(t):
    assert list(Table(t=t, values=[1, 2, 3]).t) == [0, 60, 180]


@pytest.mark.slow
def test_pandas_columns():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(
        {
            "when": pandas.date_range("2024-03-31", periods=4, freq="h", tz="Europe/Vienna"),
            "air": pandas.array([1, 2, 4, None], "Int64"),
        },
        index=[7, 5, 9, 1],
    )
    assert Table(t=frame["when"][:3], values=frame["air"][:3])(1.5 * HOUR) == 3
    with pytest.raises(ValueError, match="row 3"):
        Table(t=frame["when"], values=frame["air"])


@pytest.mark.parametrize(
    ("t", "values", "message"),
    [
        ([0, 1, 1, 2], [0, 0, 0, 0], "must increase, but row 2"),
        (np.array([0, 5, 3], np.uint8), [0, 0, 0], "must increase, but row 2"),
        ([0, np.nan, 2], [0, 0, 0], "NaN.* in t, in row 1"),
        ([0, 1, 2], [0, 0, np.nan], "NaN.* in values, in row 2"),
        ([0, 1, 2], np.ma.array([0, 0, 0], mask=[0, 1, 0]), "row 1"),
        ([0, 1, 2], np.array([0, "1,5", 2], object), "row 1"),
        ([0, 1, 2], [0, 0], "3 rows in t, and 2"),
        ([], [], "one column"),
    ],
)
def test_a_bad_table_is_refused_with_the_row(t, values, message):
    with pytest.raises(ValueError, match=message):
        Table(t=t, values=values)


def test_a_table_keeps_its_own_copy():
    values = np.array([1.0, 2.0])
    table = Table(t=[0, 1], values=values)
    values[:] = 0
    assert table(1) == 2


@pytest.mark.parametrize("name", ["initial", "capacity"])
def test_a_table_in_time_is_refused_where_nothing_depends_on_time(name):
    with pytest.raises(TypeError, match=f"{name} cannot depend on time"):
        HeatProblem(SplineSpace(domains.interval(0, 1), 1), 1, **{name: RAMP})


@pytest.mark.parametrize("time", [5, TimeSlabs([0, 5], 1), TimeSlabs.uniform(5, 7, 3)])
@pytest.mark.parametrize(
    "data",
    [
        {"source": RAMP},
        {"source": Separable(lambda x: 2 * x[0], RAMP)},
        {"source": PointSource(RAMP, at=[0.3])},
        {"boundary": Neumann(RAMP, "xmax")},
    ],
)
def test_a_table_delivers_its_integral_on_any_slabs(kind, data, time):
    u = HeatProblem(kind.space(kind.interval(), 2, refine=1), time, **data).solve()
    assert u.integral(5) == pytest.approx(60, rel=1e-9)


def test_a_table_brings_its_breaks(kind):
    problem = HeatProblem(kind.space(kind.interval(), 1, refine=0), 5, boundary=Dirichlet(RAMP))
    u = problem.solve()
    assert set(RAMP.t) <= set(u.breaks)
    np.testing.assert_allclose(u([0], [0.5, 1.7, 3.1]), RAMP([0.5, 1.7, 3.1]))


@pytest.mark.parametrize("hours", [100, pytest.param(8760, marks=pytest.mark.slow)])
def test_hourly_weather(kind, hours):
    t = HOUR * np.arange(hours + 1.0)
    air = 8 * np.sin(2 * np.pi * t / (24 * HOUR)) + np.random.default_rng(0).normal(size=len(t))
    space = kind.space(kind.interval(0, 0.3), 2, refine=3)
    brick = {"conductivity": 0.8, "capacity": 1.5e6}
    outside = Robin(25, Table(t=t, values=air), "xmin")
    u = HeatProblem(space, t[-1], boundary=outside, **brick).solve(tolerance=0.05)
    assert len(u.time) < 3 * hours

    signal = Signal(t[:-1], air[:-1], np.diff(air) / HOUR)
    exact = ExactInTime(space, {"boundary": Robin(25, 0, "xmin"), **brick}, signal=signal)
    exact.shape = 25 * space.probes([[0.0]]).todense()[0] @ exact.modes
    for time in t[-1] * np.array([0.013, 0.5001, 0.977]):
        assert abs(u.at(time).coefficients - exact(time)).max() < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("time", [100, TimeSlabs.uniform(100, 3, 2)])
def test_pulses_in_a_time_factor_deliver_their_energy(kind, seed, time):
    rng = np.random.default_rng(seed)
    period = rng.uniform(3, 30)
    width = period * rng.uniform(0.01, 0.3)

    def power(t):
        return 1.0 * (t % period < width)

    source = Separable(1, power)
    u = HeatProblem(kind.space(kind.interval(), 1), time, source=source).solve()
    energy = 100 // period * width + min(100 % period, width)
    assert u.integral(100) == pytest.approx(energy, rel=1e-7)


def test_dates_that_do_not_line_up_are_refused():
    days = np.arange("2024-01-01", "2024-01-06", dtype="datetime64[D]")
    early, late = Table(t=days, values=range(5)), Table(t=days[1:], values=range(1, 5))
    space = SplineSpace(domains.interval(0, 1), 1)
    with pytest.raises(ValueError, match="86400 s apart"):
        early - late
    with pytest.raises(ValueError, match="dates - start"):
        HeatProblem(space, HOUR, source=2 * early, boundary=Robin(1, late + 273.15))
    assert (early - Table(t=days[1:] - days[0], values=range(1, 5)))(48 * HOUR) == 0


def test_a_table_that_starts_after_the_run_is_refused():
    table = Table(t=1.7e9 + RAMP.t, values=RAMP.values)
    with pytest.raises(ValueError, match=r"starts after.*same moment"):
        HeatProblem(SplineSpace(domains.interval(0, 1), 1), 100, source=table)


def test_a_table_that_ended_long_before_the_run_warns():
    with pytest.warns(RuntimeWarning, match="same moment"):
        HeatProblem(SplineSpace(domains.interval(0, 1), 1), (1.7e9, 1.8e9), source=RAMP)


def test_a_period_that_does_not_fit_is_refused():
    daily = Robin(1, Table(t=[0, HOUR], values=[0, 1], period=timedelta(days=1)))
    space = SplineSpace(domains.interval(0, 1), 1)
    HeatProblem(space, 48 * HOUR, initial="periodic", boundary=daily)
    with pytest.raises(ValueError, match="no multiple"):
        HeatProblem(space, HOUR, initial="periodic", boundary=daily)


@pytest.mark.parametrize("use", [lambda f: Separable(f, 1e6), lambda f: Robin(f, 100)])
def test_a_function_of_time_in_the_place_of_one_of_x_is_refused(use):
    with pytest.raises(TypeError, match=r"named t\. .*Separable\(1, f\)"):
        use(lambda t: 5 + t)


# Dates

HOURS = [datetime(2024, 3, 30, 23, tzinfo=UTC) + timedelta(hours=n) for n in (0, 2, 5000)]
WITHOUT_ZONE = np.array([each.replace(tzinfo=None) for each in HOURS], "datetime64[ns]")


@pytest.mark.parametrize(
    "dates",
    [
        [each.astimezone(ZoneInfo("Europe/Vienna")) for each in HOURS],
        [HOURS[0].astimezone(timezone(timedelta(hours=-7))), *HOURS[1:]],
        WITHOUT_ZONE,
        WITHOUT_ZONE.astype("datetime64[h]"),
        np.array(list(WITHOUT_ZONE), object),
    ],
)
def test_dates_become_true_seconds(dates):
    table = Table(t=dates, values=[1, 2, 3])
    assert table.t.tolist() == [0, 2 * HOUR, 5000 * HOUR]
    assert (table + Table(t=HOURS, values=[1, 2, 3]))(0) == 2


@pytest.mark.parametrize(
    "dates", [[date(2024, 2, 1), date(2024, 3, 1)], np.arange("2024-02", "2024-04", dtype="M8[M]")]
)
def test_months_have_their_true_lengths(dates):
    assert Table(t=dates, values=[1, 2]).t.tolist() == [0, 29 * 24 * HOUR]


def test_times_of_day_count_from_midnight():
    assert Table(t=[time_of_day(6), time_of_day(22, 30)], values=[1, 2]).t.tolist() == [
        21_600,
        81_000,
    ]


def test_the_dates_of_pandas():
    pd = pytest.importorskip("pandas")
    zoned = pd.Series(pd.date_range("2024-10-27", periods=5, freq="h", tz="Europe/Vienna"))
    periods = pd.period_range("2024-01-01", periods=5, freq="h")
    for dates in zoned, periods, zoned - zoned[0]:
        assert Table(t=dates, values=np.ones(5)).t.tolist() == [HOUR * n for n in range(5)]
    zoned[3] = pd.NaT
    with pytest.raises(ValueError, match="row 3"):
        Table(t=zoned, values=np.ones(5))


@pytest.mark.parametrize(
    ("dates", "cause"),
    [
        ([HOURS[0], None], "row 1"),
        ([HOURS[0], datetime(2025, 1, 1)], "with a time zone and dates without"),
        (np.array([0, 1], "timedelta64[M]"), "no fixed length"),
    ],
)
def test_dates_that_are_unclear_are_refused(dates, cause):
    with pytest.raises(ValueError, match=cause):
        Table(t=dates, values=[1, 2])
