"""The loads of spots and points, which the Gauss points of the elements would miss."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from stops.core.arrays import Array
from stops.core.sampling import point_name, sample
from stops.heat.data.local import Concentrated, Point, Spot
from stops.heat.terms.indicators import data_indicator
from stops.heat.terms.moving import SpotIndicator, power_indicator
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.local_quadrature import BallQuadrature
from stops.spaces.protocols import Quadrature
from stops.spacetime.data.forcing import Samples
from stops.spacetime.data.scan import Indicator


class ConcentratedLoad:
    """The load of a ``Spot`` or a ``Point`` on the entities of a quadrature."""

    def __init__(
        self, source: Concentrated, name: str, q: Quadrature, flux: ConsistentFlux
    ) -> None:
        self._source = source
        self._name = name
        self._q = q
        self._flux = flux
        self._rows = flux.rows_reached_from(q.entities)
        if isinstance(source, Point) and q.on_boundary:
            raise ValueError(
                f"{name} cannot be a PointSource; give it as the source, also on the boundary"
            )

    def __call__(self, times: Sequence[float]) -> Samples:
        vectors = np.zeros((len(times), self._q.dof_count))
        outputs = np.empty((len(times), len(self._rows)))
        for vector, output, t in zip(vectors, outputs, times, strict=True):
            output[:] = self._add_to(vector, t)[self._rows]
        return Samples(vectors, outputs)

    def at(self) -> tuple[Array, Array]:
        """The load vector and the reactions of a factor in space."""
        vector = np.zeros(self._q.dof_count)
        return vector, self._add_to(vector)

    def indicator(self) -> Indicator:
        """What shows its pulses and its passes."""
        source = self._source
        if isinstance(source, Point):
            return power_indicator(source.powers, self._position, self._name, self._q)
        assert isinstance(source, Spot)
        if not source.moves:
            return data_indicator(source.function, self._name, self._fixed_ball.x)
        return SpotIndicator(source.function, self._position, source.reach, self._name, self._q)

    def _position(self, *time: float) -> Array:
        return self._source.position(self._q.dim, self._name, *time)

    def _add_to(self, vector: Array, *time: float) -> Array:
        """Write the load into a vector of zeros, and return its reactions."""
        if isinstance(self._source, Point):
            return self._add_point(self._source, vector, *time)
        assert isinstance(self._source, Spot)
        return self._add_spot(self._source, vector, *time)

    def _add_point(self, point: Point, vector: Array, *time: float) -> Array:
        position = self._position(*time)
        power = point.scale * point.power_at(*time)
        try:
            vector += power * self._q.values_at(position)
        except ValueError as error:
            when = f" at t = {time[0]:g}" if time else ""
            raise ValueError(f"{self._name} has a PointSource{when}, but {error}") from None
        flux = self._flux
        colour = 0
        if flux.subdomain_count > 1:
            (colour,) = flux.colours_of(np.array([self._q.entity_at(position)]), on_boundary=False)
        return np.asarray(flux.tests[colour] @ vector)

    def _add_spot(self, spot: Spot, vector: Array, *time: float) -> Array:
        flux = self._flux
        ball = self._q.near(self._position(*time), spot.reach) if spot.moves else self._fixed_ball
        reactions = np.zeros(flux.reaction_count)
        if not ball.size:
            return reactions
        values = spot.scale * sample(spot.function, self._name, ball.x, *time)
        ball.add_load(values, vector)

        entities = ball.point_entities()
        if self._q.on_boundary:
            reactions += flux.facet_totals(entities, ball.weights * values)
        if flux.subdomain_count == 1:
            reactions[flux.flow_count :] += vector[flux.fixed]
            return reactions
        colours = flux.colours_of(entities, self._q.on_boundary)
        for colour in np.unique(colours).tolist():
            own = np.zeros(len(vector))
            ball.add_load(values * (colours == colour), own)
            reactions += flux.tests[colour] @ own
        return reactions

    @cached_property
    def _fixed_ball(self) -> BallQuadrature:
        assert isinstance(self._source, Spot)
        centre = self._position()
        ball = self._q.near(centre, self._source.reach)
        if not ball.size:
            raise ValueError(
                f"{self._name} is Local at {point_name(centre)}, but the region or boundary that "
                f"it is given for has no point within its reach of {self._source.reach:g}"
            )
        return ball
