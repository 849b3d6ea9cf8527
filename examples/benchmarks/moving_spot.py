"""A laser spot that moves over a box, against a NumPy script that stays in the eigenbasis."""

import numpy as np
import scipy.linalg as la
from common import race, ratio, require_close
from scipy.interpolate import BSpline

import stops

SIZES, REFINE, DEGREE, SLABS, END = (0.04, 0.01, 0.005), (7, 5, 4), 2, 30, 3
CONDUCTIVITY, CAPACITY, TRANSFER, POWER, WIDTH = 20, 4e6, 100, 50, 5e-4
REACH = 4 * WIDTH
TIME = stops.TimeSlabs.uniform(END, SLABS, 3)


def centre(t):
    return np.array([0.005 + 0.01 * t, 0.005, 0.005])


def flux(x, t):
    a, b, _ = centre(t)
    return POWER / (np.pi * WIDTH**2) * np.exp(-((x[0] - a) ** 2 + (x[1] - b) ** 2) / WIDTH**2)


def ours():
    """The coefficients at the end."""
    space = stops.SplineSpace(stops.domains.box(*SIZES), DEGREE, refine=REFINE)
    laser = stops.Neumann(stops.Local(flux, at=centre, reach=REACH), "zmax")
    materials = {"conductivity": CONDUCTIVITY, "capacity": CAPACITY}
    problem = stops.HeatProblem(
        space, TIME, boundary=[laser, stops.Robin(TRANSFER, 0)], **materials
    )
    return problem.solve().at(END).coefficients


class Direction:
    """Gauss points along one edge of the box, and its eigenfunctions there."""

    def __init__(self, length, refine):
        breaks = np.linspace(0, length, 2**refine + 1)
        knots = np.concatenate([[0] * DEGREE, breaks, [length] * DEGREE])
        nodes, weights = np.polynomial.legendre.leggauss(7)
        half = np.diff(breaks)[:, None] / 2
        self.x = (breaks[:-1, None] + half * (nodes + 1)).ravel()
        weights = (half * weights).reshape(-1, 1)
        splines = BSpline(knots, np.eye(len(knots) - DEGREE - 1), DEGREE)
        values, slopes = splines(self.x), splines(self.x, 1)
        K = CONDUCTIVITY * slopes.T @ (weights * slopes)
        K[[0, -1], [0, -1]] += TRANSFER
        self.eigenvalues, self.V = la.eigh(K, values.T @ (weights * values))
        self.tests = weights * values @ self.V


def by_hand():
    """All coefficients too, by the same scheme. In the eigenbasis a shifted solve is a division."""
    X, Y, Z = map(Direction, SIZES, REFINE)
    rates = np.add.outer(np.add.outer(X.eigenvalues, Y.eigenvalues), Z.eigenvalues).ravel()
    K_t, M_t = TIME.matrices(0)
    shifts, Q = la.eig(np.linalg.solve(M_t, CAPACITY * K_t))
    upper = shifts.imag > 0  # the other two are their conjugates
    into, back = np.linalg.inv(M_t @ Q)[upper], 2 * Q[:, upper]
    reciprocals = 1 / (shifts[upper, None] + rates)

    def tested_flux(t):
        near_x, near_y = (
            abs(each.x - at) < REACH for each, at in zip((X, Y), centre(t), strict=False)
        )
        values = flux([X.x[near_x, None], Y.x[near_y]], t)
        return (X.tests[near_x].T @ values @ Y.tests[near_y]).ravel()

    on_top = TIME.load(tested_flux).reshape(SLABS, len(K_t), -1)
    coefficients = np.empty((SLABS, len(K_t), len(rates)))
    end = np.zeros(len(rates))
    for n, surface in enumerate(on_top):
        load = np.multiply.outer(surface, Z.V[-1]).reshape(len(K_t), -1)
        load[0] += CAPACITY * end
        modes = (back @ (reciprocals * (into @ load))).real
        end = modes[-1]
        U = X.V @ modes.reshape(len(K_t), len(X.V), -1)
        coefficients[n] = (Y.V @ U.reshape(-1, len(Y.V), len(Z.V)) @ Z.V.T).reshape(len(K_t), -1)
    return coefficients[-1, -1]


if __name__ == "__main__":
    require_close(ours(), by_hand(), 1e-5)
    ratio(
        "a spot on a box: solve / a script in the eigenbasis",
        *race(ours, by_hand),
        "<= 2",
    )
