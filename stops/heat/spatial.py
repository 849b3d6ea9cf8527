"""The equation on one spline space: its free unknowns, matrices and loads."""

from functools import cached_property

import numpy as np

from stops.heat.equation import Equation
from stops.heat.forcing import Sampler
from stops.operators.arrays import Array, frozen
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.splines.assembly import assemble
from stops.splines.forms import Form
from stops.splines.grids import weights_of
from stops.splines.integrands import diffusion_integrand, mass_integrand
from stops.splines.projection import Projector, sampled
from stops.splines.quadrature import Quadrature, everywhere, metric_on
from stops.splines.space import SplineSpace


class Spatial:
    """``mass`` and ``stiffness`` act on the ``free`` functions; Dirichlet data fix the others."""

    def __init__(self, equation: Equation, space: SplineSpace, load_points: int | None) -> None:
        self.equation, self.space = equation, space
        self.fixed, self.all = space._on(equation.fixed_sides), np.arange(space.size)
        self.free = frozen(np.delete(self.all, self.fixed))
        points = space.degree + 1
        self.load_points = max(load_points or 0, points)
        self.source, self.flux, self.dirichlet = (
            Sampler(forcing, space, self.load_points)
            for forcing in (equation.source, equation.flux, equation.dirichlet)
        )
        mass, stiffness = [], []
        for patch, _ in everywhere(space):
            metric = metric_on((patch, None), points, space)
            mass.append(mass_integrand(patch, metric, equation.capacity.on(patch, metric)))
            stiffness.append(
                diffusion_integrand(patch, metric, equation.conductivity.on(patch, metric))
            )
            if (reaction := equation.reaction.on(patch, metric)).any():
                stiffness.append(mass_integrand(patch, metric, reaction))
        for transfer, sides in equation.transfers:
            for side in sides:  # with the points of its load, so that the ambient is a steady state
                metric = metric_on(side, self.load_points, space)
                stiffness.append(mass_integrand(side[0], metric, transfer.on(side[0], metric)))
        self.mass_form, self.stiffness_form = Form(space, mass), Form(space, stiffness)
        self.mass, self.stiffness = (
            self.mass_form.block(self.free),
            self.stiffness_form.block(self.free),
        )

    @cached_property
    def lifts(self) -> tuple[Operator, Operator]:
        """The blocks of mass and stiffness from the fixed functions to the free ones."""
        return self.mass_form.block(self.free, self.fixed), self.stiffness_form.block(
            self.free, self.fixed
        )

    @cached_property
    def trace(self) -> Projector:
        """The L2 projection on the Dirichlet sides."""
        return Projector(self.space, self.equation.fixed_sides, self.load_points)

    @cached_property
    def coarser(self) -> tuple["Spatial", Operator] | None:
        """The equation on the next coarser space, and the prolongation of its free unknowns."""
        if not any(self.space._halvings):
            return None
        space, P = self.space.coarsen()
        coarse = Spatial(self.equation, space, None)
        return coarse, Matrix(P.tosparse()[self.free][:, coarse.free])

    def mixed_mass(self, earlier: "Spatial") -> tuple[Operator, Operator]:
        """``∫ capacity u v`` for our free ``v`` and the other space's free, then fixed, ``u``."""
        spaces, integrands = (self.space, earlier.space), []
        for region in everywhere(self.space):
            metric = metric_on(region, max(space.degree for space in spaces) + 1, *spaces)
            integrands.append(
                mass_integrand(region[0], metric, self.equation.capacity.on(region[0], metric))
            )
        rows = assemble(integrands, *spaces)[self.free]
        return Matrix(rows[:, earlier.free]), Matrix(rows[:, earlier.fixed])

    def initial_load(self) -> Array:
        """``∫ capacity u0 v`` for the free ``v``."""
        load = np.zeros(len(self.free))
        for name, data, regions, _ in self.equation.initial:
            if callable(data) or len(regions) < len(self.space.domain.patches):
                q, values = sampled(data, name, Quadrature(self.space, self.load_points, regions))
                load += q.load(values * self._capacity(q))[self.free]
            elif data:  # a constant is in the space, so it needs no quadrature
                load += sum(
                    M @ np.full(M.shape[1], float(data)) for M in (self.mass, self.lifts[0])
                )
        return load

    def _capacity(self, q: Quadrature) -> Array:
        return np.concatenate([
            np.broadcast_to(self.equation.capacity.on(patch, m), weights_of(m.grid).shape).ravel()
            for (patch, _), m in zip(q.regions, q.metrics(), strict=True)
        ])  # fmt: skip
