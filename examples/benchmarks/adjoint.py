"""The cost of the adjoint, and of many right-hand sides."""

import numpy as np
from common import domain, points_in, problem, race, ratio

import stops

heat, rng = problem(), np.random.default_rng(0)
points = np.hstack([points_in(patch, rng.random((2, 5))) for patch in domain().patches])
G = heat.sensors(points, heat.time.breaks[1:]) @ stops.inverse(heat.operator) @ heat.initial_load
X, y = rng.standard_normal((G.shape[1], 16)), rng.standard_normal(G.shape[0])

forward, adjoint, sixteen = race(lambda: G @ X[:, 0], lambda: G.H @ y, lambda: G @ X)
ratio("G.H / G", adjoint, forward, "<= 1.2")
ratio("16 columns at once / one by one", sixteen, 16 * forward, "<= 0.5")
