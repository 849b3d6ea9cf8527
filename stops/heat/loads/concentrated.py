"""The loads of spots and points, which the Gauss points of the elements would miss."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from operator import or_
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array
from stops.core.ranges import EMPTY_RANGE, ValueRange
from stops.core.sampling import point_name, sample
from stops.heat.data.local import Concentrated, Point, Spot
from stops.heat.loads.functions import scan_at_points, some_points
from stops.heat.loads.moving import MovingSpot, scan_of_path
from stops.spaces.consistent_flux import ConsistentFlux
from stops.spaces.local_quadrature import BallQuadrature
from stops.spaces.protocols import Quadrature
from stops.spacetime.data.forcing import Samples
from stops.spacetime.data.pieces import PiecewiseLegendre
from stops.spacetime.data.time_factors import Scannable, Scans

ACCURACY = 1e-3  # of a fixed spot's integral, to which two rules in turn must agree
SEPARABLE_ACCURACY = 1e-5  # likewise if it is integrated only once
FINENESSES = (4, 16, 64)  # of the rules that are tried after the usual one
MOST_POINTS = 2**18  # of a rule beyond which none is tried


class PlacedLoad(NamedTuple):
    """A spot or a point at one time."""

    vector: Array
    reactions: Array
    value_range: ValueRange


class ConcentratedLoad(Scannable):
    """The load of a ``Spot`` or a ``Point`` on the entities of a quadrature."""

    def __init__(
        self, source: Concentrated, name: str, q: Quadrature, flux: ConsistentFlux
    ) -> None:
        self._source = source
        self._name = name
        self._q = q
        self._flux = flux
        self.size = q.dof_count
        self.rows = flux.rows_reached_from(q.entities)
        if isinstance(source, Point) and q.on_boundary:
            raise ValueError(
                f"{name} cannot be a PointSource; give it as the source, also on the boundary"
            )

    def __call__(self, times: Sequence[float], scans: Scans | None) -> Samples:
        vectors = np.zeros((len(times), self.size))
        outputs = np.empty((len(times), len(self.rows)))
        ball = None if scans is None else scans.result_of(self._ball_for_run)
        for vector, output, t in zip(vectors, outputs, times, strict=True):
            _, reactions, value_range = self._add_to(vector, ball, t)
            output[:] = reactions[self.rows]
            if scans is not None:
                scans.seen[self] |= value_range
        return Samples(vectors, outputs)

    @cached_property
    def fixed(self) -> PlacedLoad:
        """That of a factor in space."""
        return self._add_to(np.zeros(self.size), self._resolving_ball())

    def pieces(self, scans: Scans) -> PiecewiseLegendre:
        """What shows its pulses and its passes."""
        source = self._source
        if not scans.duration:
            return PiecewiseLegendre.constant(0, scans.breaks)
        if not isinstance(source, Spot):
            return scan_of_path(self._positions, self._name, self._q).between(scans.breaks)
        if source.moves:
            spot = MovingSpot(source.function, self._positions, source.reach, self._name, self._q)
            return spot.pieces(scans.breaks)
        x = self._fixed_ball.x
        return scan_at_points(source.function, self._name, some_points(x), scans.breaks)

    def signs(self, scans: Scans) -> ValueRange:
        """All numbers of the signs that it takes in a run."""
        return (scans.result_of(self._range_at_extremes) | scans.seen[self]).signs()

    def _range_at_extremes(self, scans: Scans) -> ValueRange:
        times = self._extreme_times(scans)
        return reduce(or_, (self._add_to(np.zeros(self.size), None, t).value_range for t in times))

    def _extreme_times(self, scans: Scans) -> list[float]:
        """When it is weakest and strongest, whatever its sign."""
        pieces = scans.of(self)
        means = pieces.coefficients[:, 0]
        middles = (pieces.breaks[:-1] + pieces.breaks[1:]) / 2
        extremes = sorted([means.argmin(), means.argmax()], key=lambda n: abs(means[n]))
        return list(middles[extremes].clip(*scans.breaks[[0, -1]]).tolist())

    def _ball_for_run(self, scans: Scans) -> BallQuadrature | None:
        return self._resolving_ball(self._extreme_times(scans)[-1])

    def _resolving_ball(self, *time: float) -> BallQuadrature | None:
        """For a fixed spot, a rule that is fine enough for the edges of its function."""
        spot = self._source
        if not isinstance(spot, Spot) or spot.moves:
            return None

        def integral(ball: BallQuadrature) -> float:
            return float(ball.weights @ abs(sample(spot.function, self._name, ball.x, *time)))

        accuracy = ACCURACY if time else SEPARABLE_ACCURACY
        ball = self._fixed_ball
        for fineness in FINENESSES:
            finer = self._q.near(self._position(), spot.reach, fineness)
            if math.isclose(integral(ball), integral(finer), rel_tol=accuracy):
                break
            ball = finer
            if ball.size > MOST_POINTS:
                break
        return ball

    def _position(self, *time: float) -> Array:
        return self._source.position(self._q.dim, self._name, *time)

    def _positions(self, times: Sequence[float]) -> Array:
        return self._source.positions(self._q.dim, self._name, times)

    def _add_to(self, vector: Array, ball: BallQuadrature | None, *time: float) -> PlacedLoad:
        """Write the load into a vector of zeros. Without a ``ball``, a spot gets the usual rule."""
        if isinstance(self._source, Point):
            return self._add_point(self._source, vector, *time)
        assert isinstance(self._source, Spot)
        ball = ball or self._usual_ball(self._source, *time)
        return self._add_spot(self._source, ball, vector, *time)

    def _usual_ball(self, spot: Spot, *time: float) -> BallQuadrature:
        return self._q.near(self._position(*time), spot.reach) if spot.moves else self._fixed_ball

    def _add_point(self, point: Point, vector: Array, *time: float) -> PlacedLoad:
        position = self._position(*time)
        power = point.scale
        try:
            vector += power * self._q.values_at(position)
        except ValueError as error:
            when = f" at t = {time[0]:g}" if time else ""
            raise ValueError(f"{self._name} has a PointSource{when}, but {error}") from None
        flux = self._flux
        colour = 0
        if flux.subdomain_count > 1:
            (colour,) = flux.colours_of(np.array([self._q.entity_at(position)]), on_boundary=False)
        return PlacedLoad(vector, flux.tests[colour] @ vector, ValueRange(power, power))

    def _add_spot(
        self, spot: Spot, ball: BallQuadrature, vector: Array, *time: float
    ) -> PlacedLoad:
        flux = self._flux
        reactions = np.zeros(flux.reaction_count)
        if not ball.size:
            return PlacedLoad(vector, reactions, EMPTY_RANGE)
        values = spot.scale * sample(spot.function, self._name, ball.x, *time)
        ball.add_load(values, vector)

        entities = ball.point_entities()
        if self._q.on_boundary:
            reactions += flux.facet_totals(entities, ball.weights * values, self._q.entities)
        if flux.subdomain_count == 1:
            reactions[flux.flow_count :] += vector[flux.fixed]
            return PlacedLoad(vector, reactions, ValueRange.of(values))
        colours = flux.colours_of(entities, self._q.on_boundary)
        for colour in np.unique(colours).tolist():
            own = np.zeros(len(vector))
            ball.add_load(values * (colours == colour), own)
            reactions += flux.tests[colour] @ own
        return PlacedLoad(vector, reactions, ValueRange.of(values))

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
