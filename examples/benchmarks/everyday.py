"""Small problems with many slabs, each against the few lines that one would write instead."""

import numpy as np
import scipy.sparse as sp
from common import factor, peak_gb, race, ratio, report
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import erf, erfc

import stops

# A wall corner through a year of hourly weather

HOURS = 3600.0 * np.arange(8761)
SEASONS = 10 - 10 * np.cos(2 * np.pi * HOURS / HOURS[-1]) - 5 * np.cos(2 * np.pi * HOURS / 86400)
WEATHER = SEASONS + np.random.default_rng(0).normal(0, 1, len(HOURS))
CORNER = stops.domains.blocks({"brick": [[(0, 1), (0, 0.3)], [(0, 0.3), (0.3, 1)]]}).named(
    outside=["xmin", "ymin"], inside=lambda x: np.isclose(np.minimum(*x), 0.3)
)
WALL = stops.SplineSpace(CORNER, 2, element_size=0.06)
SENSORS = np.transpose([(0, 0), (0.3, 0.3), (0.8, 0), (0.8, 0.15)])


def wall():
    outside = stops.Robin(25, stops.Table(t=HOURS, values=WEATHER), "outside")
    conditions = [outside, stops.Robin(8, 20, "inside")]
    materials = {"conductivity": 0.8, "capacity": 1.6e6}
    return stops.HeatProblem(WALL, HOURS[-1], initial=10, boundary=conditions, **materials)


def weather_by_stops(tolerance=0.1):
    return wall().solve(tolerance=tolerance, progress=False)(SENSORS, HOURS)


def weather_by_crank_nicolson():
    problem = wall()
    M, K = problem.mass.tosparse(), problem.stiffness.tosparse()
    outside, inside = (q.values.H @ q.weights for q in map(WALL.quadrature, ("outside", "inside")))
    solve, explicit = factor(M + 1800 * K), M - 1800 * K
    of_weather, of_room = 3600 * 25 * outside, 3600 * 8 * 20 * inside
    states = [np.full(WALL.size, 10.0)]
    for mean in (WEATHER[:-1] + WEATHER[1:]) / 2:
        states.append(solve(explicit @ states[-1] + mean * of_weather + of_room))
    return (WALL.probes(SENSORS) @ np.transpose(states)).T


# The Brusselator

N = 100
COUPLING = (N + 1) ** 2 / 50
DIFFUSION = COUPLING * sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(N, N), format="csr")
ENDS = COUPLING * (np.eye(N)[0] + np.eye(N)[-1])
START = np.append(1 + np.sin(2 * np.pi * np.arange(1, N + 1) / (N + 1)), np.full(N, 3))
MOMENTS = np.linspace(0, 10, 1001)


def rates(t, u):
    a, b = u[:N], u[N:]
    reaction = a * a * b - 3 * a
    return np.append(1 + reaction - a + DIFFUSION @ a + ENDS, DIFFUSION @ b - reaction + 3 * ENDS)


def jacobian(t, u):
    a, b = u[:N], u[N:]
    diagonal = np.append(2 * a * b - 4, -a * a) - 2 * COUPLING
    neighbours = COUPLING * (np.arange(1, 2 * N) != N)
    bands = [3 - 2 * a * b, neighbours, diagonal, neighbours, a * a]
    return sp.diags_array(bands, offsets=[-N, -1, 0, 1, N], format="csc")


class Brusselator:
    def storage(self, u):
        return u

    def force(self, u, t):
        return -rates(t, u)

    def linearised(self, u, t):
        return stops.Identity(2 * N), -jacobian(t, u)


def brusselator_by_stops():
    return stops.evolve(Brusselator(), START, 10, tolerance=1e-4, progress=False)(MOMENTS)


def brusselator_by_radau(tolerance):
    options = {"jac": jacobian, "atol": tolerance, "rtol": tolerance}
    return solve_ivp(rates, (0, 10), START, "Radau", MOMENTS, **options).y.T


# Water freezes from a cold wall

ICE, WATER, LATENT, K_ICE, K_WATER = 1.9e6, 4.2e6, 3.3e8, 2.2, 0.6
DEPTH, END, CELLS, STEPS = 0.1, 1800, 66, 3000
CENTRES = (np.arange(CELLS) + 0.5) * DEPTH / CELLS


def freezing_by_stops():
    problem = stops.HeatProblem(
        stops.SplineSpace(stops.domains.interval(0, DEPTH), 2, refine=6),
        END,
        conductivity=stops.Table(u=[-0.1, 0.1], values=[K_ICE, K_WATER]),
        capacity=stops.Melting(ICE, WATER, LATENT, -0.1, 0.1),
        initial=5,
        boundary=stops.Dirichlet(-20, "xmin"),
    )
    return problem.solve(progress=False)([CENTRES], END)


def freezing_by_enthalpy():
    width, step = DEPTH / CELLS, END / STEPS
    knots = [-20, -0.1, 0.1, 5]
    heats = np.cumsum([0, 19.9 * ICE, LATENT + 0.1 * (ICE + WATER), 4.9 * WATER])
    heat, flux = np.full(CELLS, heats[-1]), np.zeros(CELLS + 1)
    for _ in range(STEPS):
        u = np.interp(heat, heats, knots)
        k = np.interp(u, knots[1:3], [K_ICE, K_WATER])
        flux[0] = K_ICE * (-20 - u[0]) * 2
        flux[1:-1] = (k[:-1] + k[1:]) / 2 * (u[:-1] - u[1:])
        heat += step / width**2 * (flux[:-1] - flux[1:])
    return np.interp(heat, heats, knots)


def neumanns_solution():
    in_ice, in_water = 2 * np.sqrt(END * K_ICE / ICE), 2 * np.sqrt(END * K_WATER / WATER)

    def imbalance(front):
        drawn = 20 * K_ICE * np.exp(-((front / in_ice) ** 2)) / (in_ice * erf(front / in_ice))
        brought = (
            5 * K_WATER * np.exp(-((front / in_water) ** 2)) / (in_water * erfc(front / in_water))
        )
        return 2 / np.sqrt(np.pi) * (drawn - brought) - LATENT * front / (2 * END)

    front = brentq(imbalance, 1e-4, 0.05)
    ice = -20 + 20 * erf(CENTRES / in_ice) / erf(front / in_ice)
    water = 5 - 5 * erfc(CENTRES / in_water) / erfc(front / in_water)
    return np.where(front > CENTRES, ice, water)


def memory_after(solves):
    """The peak of the process, after so many more small problems of three kinds."""
    for n in range(solves):
        laws = [{}, {"source": lambda x, t: x[0] * t}, {"capacity": stops.Varying(lambda u: 2 + u)}]
        space = stops.SplineSpace(stops.domains.rectangle(1, 1 + n / solves), 2, refine=2 + n % 3)
        problem = stops.HeatProblem(space, 1, boundary=stops.Robin(1, 1), **laws[n % 7 % 3])
        problem.solve(tolerance=0.1, progress=False).heat_flow(1)
    return peak_gb()


def compare(name, ours, theirs, exact, target):
    for side, run in (("stops", ours), ("rival", theirs)):
        report(f"{name}, {side}: largest error", abs(run() - exact).max())
    ratio(f"{name}: stops / rival", *race(ours, theirs, rounds=5), target)


if __name__ == "__main__":
    first, second, third = map(memory_after, (21, 500, 500))
    ratio("memory after 500 solves / after the first few", second, first, "<= 1.05", "GB")
    ratio("memory after 1,000 solves / after 500", third, second, "<= 1.05", "GB")

    name = f"a year of weather, {WALL.size} unknowns"
    compare(name, weather_by_stops, weather_by_crank_nicolson, weather_by_stops(1e-3), "<= 3")

    exact = brusselator_by_radau(1e-11)
    error = abs(brusselator_by_stops() - exact).max()
    tolerances = np.geomspace(1e-3, 1e-9, 25)
    tuned = next(
        each for each in tolerances if abs(brusselator_by_radau(each) - exact).max() <= error
    )
    compare("Brusselator", brusselator_by_stops, lambda: brusselator_by_radau(tuned), exact, "<= 2")

    compare("freezing", freezing_by_stops, freezing_by_enthalpy, neumanns_solution(), "<= 100")
