"""Slabs for a tolerance, chosen in a reduced basis, where a new length costs no factorisation."""

import numpy as np

from stops.core.arrays import Array
from stops.core.progress import Progress
from stops.core.ranges import ValueRange
from stops.solvers.shifted import Shifted
from stops.spacetime.methods.cost_model import pole_solver
from stops.spacetime.methods.method import MethodResult
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.methods.projection import as_result
from stops.spacetime.periodic import Periodic
from stops.spacetime.poles import PoleSolvers, highest_pole
from stops.spacetime.problem import SpaceTimeProblem
from stops.spacetime.reduction.basis import MonitoredDofs, ReducedBasis
from stops.spacetime.reduction.galerkin import Galerkin
from stops.spacetime.reduction.projection import (
    StoppingCriterion,
    TooManyVectors,
    enlarge_basis_inexactly,
    project,
)
from stops.spacetime.reduction.rational_krylov import rational_krylov_steps
from stops.spacetime.reduction.sketch import ResidualSketch
from stops.spacetime.stepping.modal import ModalSystem, refine_in_modes
from stops.spacetime.stepping.slab_solvers import consistent_mass_inverse
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.tolerance import PROJECTION_SHARE, ErrorControl

SLOWEST_POLE = 20  # over the whole time
SEED_STEPS = 4  # with each new pole; of inexact solves a chain is no use
SEED_SHARE = 0.3  # of the first direction of the residual, from which on others are seeds too
SOLVES_PER_POLE = 25  # roughly
SPANNED = 1e-10  # of an entry of a storage: what the basis may miss of it by rounding
DRAFT_SLACKS = (20, 1)  # by which the criterion is looser, while inexact solves find first slabs
FIRST_RTOL = 1e-3  # at which the basis's error is first looked at, unless the user has set rtol
UNMONITORED_SHARE = 0.2  # of the tolerance: a smaller jump may peak between the monitored DOFs


class ReducedAdaptation:
    """It divides the slabs of a problem with separable data, while the basis grows to suit them.

    A pole costs a set-up, so each waits until the slabs need it.
    """

    def __init__(
        self,
        problem: SpaceTimeProblem,
        control: ErrorControl,
        options: SolveOptions,
        shifted: Shifted | None,
        most_vectors: float,
    ) -> None:
        self.given = problem
        self.system = problem.systems[0]
        self.control = control
        self.rtol = options.given_rtol or FIRST_RTOL
        self.most_vectors = most_vectors
        if problem.periodic:
            assert isinstance(problem.operator, Periodic)
            problem.operator.require_nonsingular()  # in the basis, rounding would hide it

        pencil = self.system.pencil
        self.basis = ReducedBasis(pencil)
        self.monitored = MonitoredDofs(self.basis)
        self.solvers = PoleSolvers(pencil, shifted or pole_solver(pencil, SOLVES_PER_POLE))
        self.poles: list[float] = []
        self.basis.add_constant()
        self._add_sudden_states()
        self._add_poles_for(problem.time)

    def run(self, progress: Progress) -> tuple[SpaceTimeProblem, MethodResult]:
        """Choose slabs in the basis, enlarge the basis for them, and repeat until both stay."""
        problem = self.given
        if self.solvers.are_inexact:
            problem = self._draft(progress)
        result = None
        while True:
            finer, jumps = self._choose_slabs(problem, progress)
            if self._add_poles_for(finer.time):  # these slabs were chosen in too poor a basis
                continue
            if result is not None and len(finer.time) == len(problem.time):
                if not self.monitored.has_missed(jumps, UNMONITORED_SHARE * self.control.least()):
                    return problem, result
                continue
            problem = finer
            result = self._project(problem)

    def _choose_slabs(
        self, parents: SpaceTimeProblem, progress: Progress
    ) -> tuple[SpaceTimeProblem, Array]:
        """The slabs that meet the tolerance in the basis, and their jumps as its combinations."""
        system = ModalSystem(self.system, self.monitored)
        return refine_in_modes(system, self.given, parents, self.control, progress)

    def _draft(self, progress: Progress) -> SpaceTimeProblem:
        """First slabs for inexact solves, whose poor basis grows with them, as yet unchecked."""
        problem = self.given
        for slack in DRAFT_SLACKS:
            problem, _ = self._choose_slabs(problem, progress)
            self._add_poles_for(problem.time)
            criterion = self._criterion(slack)
            enlarge_basis_inexactly(self._galerkin(problem), self.solvers, criterion, self.poles)
        return problem

    def _project(self, problem: SpaceTimeProblem) -> MethodResult:
        """The solution on a problem's slabs, for which the basis is enlarged."""
        criterion = self._criterion()
        projected = project(self._galerkin(problem), self.solvers, criterion, self.poles)
        if not criterion.accepts(projected.error):
            raise TooManyVectors("its error stalled above its share of the tolerance")
        return as_result(projected)

    def _galerkin(self, problem: SpaceTimeProblem) -> Galerkin:
        return Galerkin(problem.in_time, problem.factored_rhs, self.basis)

    def _criterion(self, slack: float = 1) -> StoppingCriterion:
        control = self.control

        def allowed(value_range: ValueRange) -> float:
            has_seen_a_range = control.ranges_seen.width.any()
            tolerance = control.least() if has_seen_a_range else control.least(value_range)
            return slack * PROJECTION_SHARE * tolerance

        return StoppingCriterion(slack * self.rtol, allowed, self.most_vectors)

    def _add_poles_for(self, time: TimeSlabs) -> bool:
        """Add the poles that these slabs need, and return whether there were any."""
        slowest = SLOWEST_POLE / self.given.time.duration
        poles = self.solvers.poles_between(slowest, highest_pole(time), upward=True)
        missing = poles[len(self.poles) :]
        for pole in missing:
            self.poles.append(pole)
            steps = 1 if self.solvers.are_inexact else SEED_STEPS
            seeds = self._leading_directions()
            rational_krylov_steps(self.basis, seeds, [self.solvers.inexact(pole)] * steps)
        return bool(missing)

    def _leading_directions(self) -> Array:
        """Those of what the basis leaves of the data on the given slabs."""
        galerkin = self._galerkin(self.given)
        galerkin.solve()
        return ResidualSketch(galerkin).leading_directions(0, SEED_SHARE)

    def _add_sudden_states(self) -> None:
        """Jumps are measured from the states of these storages, so the basis must hold them."""
        storages = _sudden_storages(self.given)
        basis = self.basis
        missed = storages - storages @ basis.V.T @ basis.MV
        is_missed = (abs(missed) > SPANNED * abs(storages)).any(axis=1)
        if is_missed.any():
            M_inv = consistent_mass_inverse(basis.pencil, self.system.free_blocks)
            basis.extend((M_inv @ storages[is_missed].T).T)


def directions_of_data(problem: SpaceTimeProblem) -> Array:
    """Rows that span the factor in space of a separable right-hand side."""
    system = problem.systems[0]
    rows = [system.load_shapes]
    if not problem.periodic:
        rows.append(problem.initial_load[None])
    if not system.fixed_values.is_zero:
        rows += [(A @ system.fixed_values.shapes.T).T for A in system.lift]
    directions = np.vstack(rows)
    return np.asarray(directions[directions.any(axis=1)])


def _sudden_storages(problem: SpaceTimeProblem) -> Array:
    """What the unknowns are given at once: at the start, and where fixed values may jump."""
    system = problem.systems[0]
    start = np.zeros(system.pencil.size) if problem.periodic else problem.initial_load
    if system.fixed_values.is_zero:
        return start[None]
    lifted = (system.lift.M @ system.fixed_values.shapes.T).T
    if problem.periodic:
        return np.asarray(lifted)
    scans = [problem.scans.of(each) for each in system.fixed_values.time_factors]
    at_start = np.concatenate([pieces(problem.time.breaks[:1]) for pieces in scans])
    may_jump = [len(pieces.breaks) > 2 and len(problem.time) > 1 for pieces in scans]
    return np.vstack([start - at_start @ lifted, lifted[may_jump]])
