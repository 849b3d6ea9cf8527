"""The right-hand side, slab by slab: a part of low rank, and a sampled rest."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stops.heat.spatial import Spatial
from stops.operators.arrays import Array
from stops.operators.base import Operator
from stops.spacetime.low_rank import LowRank
from stops.spacetime.time_slabs import TimeSlabs


class _Factors(NamedTuple):
    """The factors in space of the separable data, as rows."""

    loads: Array  # source, flux, then −M g and −K g of the Dirichlet terms g
    dirichlet: Array


class Loads:
    """``∫ f (v + θ h ∂v/∂t) + ∫ u0 v(0)``, minus ``L`` applied to the Dirichlet values."""

    def __init__(
        self,
        time: TimeSlabs,
        spatials: Sequence[Spatial],
        fixed_couplings: Mapping[int, Operator],
        points: int | None,
    ) -> None:
        self.time, self.spatials, self.points = time, spatials, points
        self.fixed_couplings = fixed_couplings  # for each slab that follows another space
        self.equation = equation = spatials[0].equation
        sampled = equation.source.general or equation.flux.general or equation.dirichlet.general
        self.separable = not sampled and not fixed_couplings
        self._factors: dict[Spatial, _Factors] = {}

    def factored(self) -> LowRank:
        """The whole right-hand side, if it is ``separable``."""
        in_time = np.vstack([self._in_time(n) for n in range(len(self.time))])
        in_space = np.vstack([self._in_space(0).loads, self._initial])
        return LowRank(np.hstack([in_time, np.eye(len(in_time), 1)]), in_space)

    def of_slabs(self, slabs: Iterable[int]) -> Iterable[Array]:
        """The flat right-hand side of each slab."""
        earlier: dict[int, Array] = {}
        for n in slabs:
            spatial, slab = self.spatials[n], self.time._slabs[n]
            F = self._in_time(n) @ self._in_space(n).loads
            times, tests, _ = self._rule(n)
            for sampler in (spatial.source, spatial.flux):
                if sampler.forcing.general:
                    F += sampler.general_loads(times, tests)[:, spatial.free]
            if n == 0:
                F[0] += self._initial
            if self.equation.dirichlet.general:
                G, (K_t, M_t), (M, K) = self._sampled_dirichlet(n), slab.matrices(), spatial.lifts
                rate = K_t @ G
                if n and n not in self.fixed_couplings:
                    rate[0] -= (
                        earlier[n - 1] if n - 1 in earlier else self._sampled_dirichlet(n - 1)
                    )[-1]
                F -= (M @ rate.T + K @ (M_t @ G).T).T
                earlier = {n: G}
            if n in self.fixed_couplings:
                F[0] += self.fixed_couplings[n] @ self.dirichlet(n - 1)[-1]
            yield F.ravel()

    def dirichlet(self, n: int) -> Array:
        """The fixed functions' coefficients on a slab: the L2 projection in space and time."""
        shape = self.time._slabs[n].size, len(self.spatials[n].fixed)
        if not self.equation.dirichlet.regions:
            return np.broadcast_to(0.0, shape)
        G = self._dirichlet_in_time(n) @ self._in_space(n).dirichlet
        return np.asarray(G + self._sampled_dirichlet(n) if self.equation.dirichlet.general else G)

    def _rule(self, n: int) -> tuple[list[float], Array, Array]:
        """Times inside a slab, and the weights that test and that project samples at them."""
        slab = self.time._slabs[n]
        rule = slab.rule(max(self.points or 0, slab.basis.degree + 1))
        return self.time._times(n, rule.points), slab.length * rule.tests, rule.projection

    def _in_time(self, n: int) -> Array:
        times, tests, _ = self._rule(n)
        columns = [
            tests @ f.time_factors(times) for f in (self.equation.source, self.equation.flux)
        ]
        if self.equation.dirichlet.in_time:
            g, (K_t, M_t) = self._dirichlet_in_time(n), self.time.matrices(n)
            rate = K_t @ g
            if n and n not in self.fixed_couplings:
                rate[0] -= self._dirichlet_in_time(n - 1)[-1]
            columns += [rate, M_t @ g]
        return np.hstack(columns)

    def _in_space(self, n: int) -> _Factors:
        spatial = self.spatials[n]
        if spatial not in self._factors:
            rows = [s.separable_loads()[:, spatial.free] for s in (spatial.source, spatial.flux)]
            g = np.empty((0, len(spatial.fixed)))
            if self.equation.dirichlet.in_time:
                g = spatial.trace.from_loads(spatial.dirichlet.separable_loads())
                rows += [-(lift @ g.T).T for lift in spatial.lifts]
            self._factors[spatial] = _Factors(np.vstack(rows), g)
        return self._factors[spatial]

    def _dirichlet_in_time(self, n: int) -> Array:
        times, _, projection = self._rule(n)
        return np.asarray(projection @ self.equation.dirichlet.time_factors(times))

    def _sampled_dirichlet(self, n: int) -> Array:
        (times, _, projection), spatial = self._rule(n), self.spatials[n]
        return spatial.trace.from_loads(spatial.dirichlet.general_loads(times, projection))

    @cached_property
    def _initial(self) -> Array:
        return self.spatials[0].initial_load()
