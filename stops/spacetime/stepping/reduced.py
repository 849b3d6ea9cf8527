"""Slabs for a tolerance, chosen in a reduced basis, where a new length costs no factorisation."""

import numpy as np

from stops.core.arrays import Array
from stops.core.progress import Progress
from stops.core.ranges import ValueRange
from stops.operators.base import Operator
from stops.operators.matrix import Matrix, selection
from stops.solvers.options import InverseOptions
from stops.solvers.shifted import Shifted
from stops.spacetime.data.forcing import Forcing
from stops.spacetime.evolution import Constraints, InitialCondition, System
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
from stops.spacetime.stepping.controller import StepFailure, adaptive_steps, slabs_of_steps
from stops.spacetime.stepping.slab_solvers import consistent_mass_inverse
from stops.spacetime.stepping.stepper import Stepper
from stops.spacetime.system import Pencil
from stops.spacetime.time_slabs import TimeSlabs
from stops.spacetime.tolerance import PROJECTION_SHARE, ErrorControl

SLOWEST_POLE = 20  # over the whole time
SEED_STEPS = 4  # with each new pole; of inexact solves a chain is no use
SOLVES_PER_POLE = 25  # roughly
SPANNED = 1e-10  # of an entry of a storage: what the basis may miss of it by rounding
DRAFT_SLACKS = (20, 1)  # by which the criterion is looser, while inexact solves find first slabs
FIRST_RTOL = 1e-3  # at which the basis's error is first looked at, unless the user has set rtol
UNMONITORED_SHARE = 0.2  # of the tolerance: a smaller jump may peak between the monitored DOFs
RESTARTS = 2  # in which a periodic state's slabs are cut from the given ones, not the last ones


class ProjectedSystem(System):
    """A linear system with separable data, in the eigenvectors of a reduced basis.

    Its unknowns are the modes, and its fixed values those of the full system.
    """

    is_linear = True
    depends_on_time = False

    def __init__(self, full: System, monitored: MonitoredDofs) -> None:
        basis = monitored.basis
        modes = basis.modes()
        count = len(basis)
        self.Q = modes.Q
        self._V = basis.V
        self._monitored_modes: Array = modes.Q.T @ monitored.entries()
        self.time_points = full.time_points
        self.fixed_values = full.fixed_values
        self.constraints = Constraints(
            count + full.fixed_values.size, count + np.arange(full.fixed_values.size)
        )
        self.pencil = modes.pencil
        self.load = Forcing(self.project(full.load_shapes), full.load.time_factors)
        if not full.fixed_values.is_zero:
            shapes = full.fixed_values.shapes
            to_time_factors = Matrix(np.linalg.pinv(shapes.T))
            lifts = [self.project((A @ shapes.T).T)[:, :count].T for A in full.lift]
            self.lift = Pencil(*(Matrix(lift) @ to_time_factors for lift in lifts))

    def project(self, loads: Array) -> Array:
        """From condensed loads of the full system, in the last axis, to loads on this one."""
        return self.constraints.expand(loads @ self._V.T @ self.Q, np.zeros(1))

    def monitored_values(self, x: Array) -> Array:
        return np.asarray(x @ self._monitored_modes)

    def place_of(self, dof: int) -> str:
        return ""

    def growth_bound(self, u: Array, t: float) -> float:
        return 0

    def linearised(self, u: Array, t: float) -> tuple[Operator, Operator]:
        P = self.constraints.P
        E = selection(self.constraints.fixed, self.constraints.size)
        M, K = (P @ (A @ P.H + lift @ E) for A, lift in zip(self.pencil, self.lift, strict=True))
        return M, K

    def storage(self, u: Array) -> Array:
        return self.matrices.M @ u

    def internal_force(self, u: Array, t: float) -> Array:
        return self.matrices.K @ u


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
        if isinstance(problem.operator, Periodic):
            problem.operator.require_nonsingular()  # in the basis, rounding would hide it

        pencil = self.system.pencil
        self.basis = ReducedBasis(pencil)
        self.monitored = MonitoredDofs(self.basis)
        self.solvers = PoleSolvers(pencil, shifted or pole_solver(pencil, SOLVES_PER_POLE))
        self.poles: list[float] = []
        self.directions = directions_of_data(problem)
        self.basis.add_constant()
        self._add_sudden_states()
        self._add_poles_for(problem.time)

    def run(self, progress: Progress) -> tuple[SpaceTimeProblem, MethodResult]:
        """Choose slabs in the basis, enlarge the basis for them, and repeat until both stay."""
        problem = self.given
        result = None
        restarts = 0
        if problem.periodic:
            result = self._project(problem)
            restarts = RESTARTS
        elif self.solvers.are_inexact:
            problem = self._draft(progress)

        while True:
            storage = self._first_storage(problem, result)
            parents = self.given.time if restarts > 0 else problem.time
            finer, jumps = self._choose_slabs(parents, storage, progress)
            if self._add_poles_for(finer):  # these slabs were chosen in too poor a basis
                continue
            if result is not None and finer.slabs == problem.time.slabs:
                if not self.monitored.has_missed(jumps, UNMONITORED_SHARE * self.control.least()):
                    return problem, result
                continue
            restarts -= 1
            problem = self.given.on(finer)
            result = self._project(problem)

    def _first_storage(self, problem: SpaceTimeProblem, latest: MethodResult | None) -> Array:
        """That of the initial value, or of the end of the latest periodic state; condensed."""
        if not problem.periodic or latest is None:
            return problem.initial_load
        end = problem.trajectory(latest.values).end(len(problem.time) - 1)
        return self.system.constraints.condense(self.system.matrices.M @ end)

    def _choose_slabs(
        self, parents: TimeSlabs, storage: Array, progress: Progress
    ) -> tuple[TimeSlabs, Array]:
        """The slabs that meet the tolerance in the basis, and their jumps as its combinations."""
        system = ProjectedSystem(self.system, self.monitored)
        if system.pencil.K.diagonal().min(initial=0) * parents.duration < -1:
            raise StepFailure("a mode grows, and the error of the basis with it", parents.breaks[0])
        initial = InitialCondition(system.project(storage), np.empty(0))
        problem = SpaceTimeProblem(
            parents, [system] * len(parents), initial, False, self.given.scans
        )
        stepper = Stepper(problem, InverseOptions(), self.control)
        intervals = []
        jumps = []
        for step in adaptive_steps(stepper, parents, progress):
            intervals.append(step.interval)
            jumps.append(stepper.jump)
        return slabs_of_steps(intervals), np.array(jumps) @ system.Q.T

    def _draft(self, progress: Progress) -> SpaceTimeProblem:
        """First slabs for inexact solves, whose poor basis grows with them, as yet unchecked."""
        problem = self.given
        for slack in DRAFT_SLACKS:
            finer, _ = self._choose_slabs(problem.time, problem.initial_load, progress)
            problem = self.given.on(finer)
            self._add_poles_for(finer)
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
        return Galerkin(problem.operator, problem.factored_rhs(), self.basis)

    def _criterion(self, slack: float = 1) -> StoppingCriterion:
        control = self.control

        def allowed(value_range: ValueRange) -> float:
            tolerance = control.least() if control.range_seen.width else control.least(value_range)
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
            rational_krylov_steps(self.basis, self.directions, [self.solvers.inexact(pole)] * steps)
        return bool(missing)

    def _add_sudden_states(self) -> None:
        """Jumps are measured from the states of these storages, so the basis must hold them."""
        storages = _sudden_storages(self.given)
        basis = self.basis
        missed = storages - storages @ basis.V.T @ basis.MV
        is_missed = (abs(missed) > SPANNED * abs(storages)).any(axis=1)
        if is_missed.any():
            basis.extend((consistent_mass_inverse(basis.pencil) @ storages[is_missed].T).T)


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
