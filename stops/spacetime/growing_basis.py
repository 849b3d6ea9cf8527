"""The small basis in which slabs are chosen. A pole costs a set-up, so each waits until needed."""

import numpy as np

from stops.core.arrays import Array
from stops.solvers.shifted import Shifted
from stops.spacetime.cylinder import Cylinder
from stops.spacetime.loads import Loads
from stops.spacetime.methods.cost_model import pole_solver
from stops.spacetime.poles import PoleSolvers, highest_pole
from stops.spacetime.reduction.basis import MonitoredDofs, ReducedBasis
from stops.spacetime.steppers import mass_inverse
from stops.spacetime.time_slabs import TimeSlabs

SLOWEST_POLE = 20  # over the whole time
SEED_STEPS = 4  # with each new pole; of rough solves a chain is no use
SOLVES_PER_POLE = 25  # roughly
SPANNED = 1e-10  # of an entry of a storage: what the basis may miss of it by rounding


class GrowingBasis:
    """A basis for separable data, with poles for the rates of the slabs that it has met."""

    def __init__(self, cylinder: Cylinder, loads: Loads, shifted: Shifted | None) -> None:
        pencil = cylinder.equations[0].pencil
        self.vectors = ReducedBasis(pencil)
        self.watched = MonitoredDofs(self.vectors)
        self.solvers = PoleSolvers(pencil, shifted or pole_solver(pencil, SOLVES_PER_POLE))
        self.poles: list[float] = []
        self._slowest = SLOWEST_POLE / cylinder.timeline.duration
        self._directions = directions_of_data(cylinder)
        self.vectors.add_constant()
        self._add_states_of(_sudden_storages(cylinder, loads))
        self.extended_for(cylinder.timeline)

    def extended_for(self, timeline: TimeSlabs) -> bool:
        """Add the poles that these slabs need, and return whether there were any."""
        poles = self.solvers.poles_between(self._slowest, highest_pole(timeline), upward=True)
        missing = poles[len(self.poles) :]
        for pole in missing:
            self._add_pole(pole)
        return bool(missing)

    def _add_pole(self, pole: float) -> None:
        self.poles.append(pole)
        solver = self.solvers.inexact(pole)
        block = self._directions
        for _ in range(1 if self.solvers.are_inexact else SEED_STEPS):
            block = self.vectors.extend((solver @ block.T).T)

    def _add_states_of(self, storages: Array) -> None:
        """Jumps are measured from these states, so the basis must hold them exactly."""
        basis = self.vectors
        missed = storages - storages @ basis.V.T @ basis.MV
        is_missed = (abs(missed) > SPANNED * abs(storages)).any(axis=1)
        if is_missed.any():
            basis.extend((mass_inverse(basis.pencil) @ storages[is_missed].T).T)


def directions_of_data(cylinder: Cylinder) -> Array:
    """Rows that span the factor in space of a separable right-hand side."""
    equations = cylinder.equations[0]
    rows = [equations.free_shapes]
    if not cylinder.periodic:
        rows.append(equations.initial_load[None])
    if not equations.fixed_values.is_zero:
        rows += [(A @ equations.fixed_values.shapes.T).T for A in equations.lift]
    directions = np.vstack(rows)
    return np.asarray(directions[directions.any(axis=1)])


def _sudden_storages(cylinder: Cylinder, loads: Loads) -> Array:
    """What the free unknowns are given at once: at the start, and where fixed values may jump."""
    equations = cylinder.equations[0]
    start = np.zeros(equations.pencil.size) if cylinder.periodic else equations.initial_load
    if equations.fixed_values.is_zero:
        return start[None]
    lifted = (equations.lift.M @ equations.fixed_values.shapes.T).T
    if cylinder.periodic:
        return np.asarray(lifted)
    profiles = loads.profiles_of(equations).of_fixed_values
    at_start = np.concatenate([profile(cylinder.timeline.breaks[:1]) for profile in profiles])
    may_jump = [len(profile.breaks) > 2 and len(cylinder.timeline) > 1 for profile in profiles]
    return np.vstack([start - at_start @ lifted, lifted[may_jump]])
