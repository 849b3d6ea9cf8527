"""Expressions as one would write them, against the same regrouped by hand; and adjoints."""

import numpy as np
import pylops
import scipy.sparse as sp
from common import domain, points_in, problem, race, ratio, require_close

import stops
from stops import BlockBidiagonal, BlockDiagonal, Kronecker, inverse

rng = np.random.default_rng(0)


def against_regrouped(name, natural, regrouped, target="<= 2"):
    """Both sides build their expression, invert it, and solve once."""
    b = rng.standard_normal(natural().shape[0])
    require_close(inverse(natural()) @ b, inverse(regrouped()) @ b, 1e-8)
    times = race(lambda: inverse(natural()) @ b, lambda: inverse(regrouped()) @ b, rounds=5)
    ratio(f"{name}: as written / regrouped", *times, target)


time = stops.TimeSlabs.uniform(0.1, 8, 2)
square = stops.HeatProblem(stops.SplineSpace(stops.domains.rectangle(), 3, refine=6), time)
M, K, L = square.mass, square.stiffness, square.operator
K_t, M_t = time.matrices(0)
P = square.space.coarsen()[1]
steps = sp.eye_array(1001) - sp.eye_array(1001, k=-1)
print(f"  {M.shape[0]:,} unknowns in space")

against_regrouped(
    "L plus a reaction",
    lambda: L + BlockDiagonal([Kronecker(M_t, M)] * 8),
    lambda: stops.spacetime_operator(M, K + M, time),
)
against_regrouped(
    "three Kronecker terms",
    lambda: L.diagonal_blocks[0] + 0.1j * L.lower_blocks[0],
    lambda: Kronecker(K_t - 0.1j * time.coupling(1), M) + Kronecker(M_t, K),
)
against_regrouped(
    "a PyLops operator first",
    lambda: pylops.Diagonal(np.ones(M.shape[0])) + K,
    lambda: sp.eye_array(M.shape[0]) + K.tosparse(),
)
against_regrouped(
    "a Galerkin product",
    lambda: P.H @ (K + M) @ P,
    lambda: P.H.tosparse() @ (K + M).tosparse() @ P.tosparse(),
)
against_regrouped(
    "1,001 implicit Euler steps",
    lambda: Kronecker(steps, M) + Kronecker(1e-3 * sp.eye_array(1001), K),
    lambda: BlockBidiagonal([M + 1e-3 * K] * 1001, [-M] * 1000),
)
in_space = Kronecker(stops.Identity(time.size), P)
p = P.tosparse()
against_regrouped(
    "a Galerkin product of L",
    lambda: in_space.H @ L @ in_space,
    lambda: stops.spacetime_operator(p.T @ M.tosparse() @ p, p.T @ K.tosparse() @ p, time),
    "<= 1.5",
)
cooled = stops.spacetime_operator(M, K + 100 * M, time)
against_regrouped(
    "L plus a periodic corner",
    lambda: cooled + Kronecker(sp.eye_array(8, k=7), cooled.lower_blocks[0]),
    lambda: stops.spacetime_operator(M, K + 100 * M, time, periodic=True),
    "<= 1.5",
)

solid = stops.SplineSpace(stops.domains.box(), 3, refine=4)
L = stops.HeatProblem(solid, time).operator
b = rng.standard_normal(L.shape[0])
ratio(
    f"3D, {solid.size:,} functions: L.H / b against L / b",
    *race(lambda: L.H / b, lambda: L / b),
    "<= 1.5",
)

heat = problem(slabs=64)
sensor = heat.sensors(points_in(domain().patches[0], np.full((2, 1), 0.5)), heat.time.breaks[1:])
start = rng.standard_normal(heat.space.size)
weights = rng.standard_normal(64)
found = {}


def there_and_back(method):
    G = sensor @ inverse(heat.operator, method=method) @ heat.initial_load
    found[method] = G @ start, G.H @ weights


times = race(lambda: there_and_back("march"), lambda: there_and_back("auto"), rounds=5)
for ours, marched in zip(found["auto"], found["march"], strict=True):
    require_close(ours, marched, 1e-5)
ratio("a forward model and its adjoint on 64 slabs: marching / auto", *times, ">= 3")
