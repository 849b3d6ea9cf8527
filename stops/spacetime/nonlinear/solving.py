"""A nonlinear evolution with its data: on given slabs, to a tolerance, or at rest."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from stops.core.arrays import Array
from stops.core.progress import Progress
from stops.operators.base import Operator
from stops.spacetime.adaptive import Adaptation, Adapted, parts_of_long_slabs
from stops.spacetime.control import Accepted, Allowance, controlled
from stops.spacetime.cylinder import Cylinder
from stops.spacetime.drive import Drive
from stops.spacetime.laws import Laws, Start
from stops.spacetime.loads import Loads
from stops.spacetime.methods.method import MethodResult
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.methods.partition import SERIAL, Partition
from stops.spacetime.nonlinear.all_at_once import AllAtOnce
from stops.spacetime.nonlinear.cylinder_equations import CylinderEquations
from stops.spacetime.nonlinear.settling import settled
from stops.spacetime.nonlinear.slab_equations import SlabEquations
from stops.spacetime.nonlinear.stepper import NewtonStepper, Stage
from stops.spacetime.nonlinear.tangent import PeriodicTangent, Tangent
from stops.spacetime.slab import euler_slab
from stops.spacetime.steppers import Solved


class Nonlinear:
    """The laws that go with the data of each slab of a cylinder, whose own matrices go unused."""

    def __init__(self, laws: Mapping[Drive, Laws]) -> None:
        self.laws = laws

    def stepper(
        self,
        loads: Loads,
        options: SolveOptions,
        allowance: Allowance | None = None,
        start: Start | None = None,
    ) -> NewtonStepper:
        """The stepper for the slabs of these loads; by default from the initial value."""
        cylinder = loads.cylinder
        stages = [Stage(self.laws[drive], drive) for drive in cylinder.equations]
        start = start or stages[0].laws.start()
        return NewtonStepper(
            stages, loads.profiles_of, cylinder.points, options.inverse, start, allowance
        )

    def all_at_once(
        self, loads: Loads, options: SolveOptions, placement: Partition
    ) -> MethodResult:
        """The free unknowns of this process's slabs."""
        stage = self._only_stage(loads, "a solve of all slabs at once")
        periodic = loads.cylinder.periodic
        with placement.communicator.collective():
            slabs = [_equations_of(stage, loads, n) for n in placement.own(len(loads.timeline))]
            laws = stage.laws
            start = laws.start_near_rest(slabs[0].times[0]) if periodic else laws.start()
        if periodic:
            start = start._replace(guess=_at_rest_on_average(slabs, start))
        equations = AllAtOnce(stage, loads.timeline, slabs, start, options, placement, periodic)
        result = equations.solve()
        method = "march" if options.method == "auto" else options.method
        return MethodResult(result.x, method, result.residuals)

    def residual(self, loads: Loads, x: Array) -> Array:
        """The residual of all slabs, at these free unknowns."""
        equations = self._on_all_slabs(loads)
        laws = equations.slabs[0].laws
        periodic = loads.cylinder.periodic
        storage = laws.storage(equations.end(x).u) if periodic else laws.start().storage
        return equations.residual(x, storage)

    def jacobian(self, loads: Loads, x: Array) -> Operator:
        """The derivative of ``residual``."""
        equations = self._on_all_slabs(loads)
        if loads.cylinder.periodic:
            return PeriodicTangent(equations, x, loads.timeline)
        return Tangent(equations, x)

    def _on_all_slabs(self, loads: Loads) -> CylinderEquations:
        stage = self._only_stage(loads, "the Jacobian")
        slabs = [_equations_of(stage, loads, n) for n in range(len(loads.timeline))]
        return CylinderEquations([replace(each, is_reused=True) for each in slabs])

    def at_rest(self, loads: Loads, laws: Laws) -> Array:
        """The free unknowns of the steady state, for the data of one slab of degree 0."""
        equations = _equations_of(Stage(laws, loads.cylinder.equations[0]), loads, 0)
        t = loads.timeline.breaks[0]
        return settled(replace(equations, times=[t]), laws.start_near_rest(t))

    def _only_stage(self, loads: Loads, what: str) -> Stage:
        if not loads.cylinder.has_one_space:
            raise ValueError(f"{what} of a nonlinear problem needs one space for all slabs")
        drive = loads.cylinder.equations[0]
        return Stage(self.laws[drive], drive)


class NonlinearAdaptation(Adaptation):
    """Slabs for a tolerance, with Newton's method on each."""

    def __init__(
        self, nonlinear: Nonlinear, cylinder: Cylinder, allowance: Allowance, options: SolveOptions
    ) -> None:
        super().__init__(cylinder, allowance, options)
        self.nonlinear = nonlinear
        if any(laws.depends_on_time for laws in nonlinear.laws.values()):
            timeline = self.cylinder.timeline
            self.cylinder = cylinder.divided(timeline.cut_at(parts_of_long_slabs(timeline)))

    @property
    def projection_pays(self) -> bool:
        return False

    def slabs(self, progress: Progress) -> Iterator[Accepted[Solved]]:
        timeline = self.cylinder.timeline
        stepper = self.nonlinear.stepper(self.loads_on(timeline), self.options, self.allowance)
        return controlled(stepper, timeline, self.allowance, progress)

    def periodic_on(self, loads: Loads, progress: Progress) -> MethodResult:
        options = replace(self.options, method="march")
        return self.nonlinear.all_at_once(loads, options, SERIAL)

    def slabs_after(
        self, found: Adapted, cylinder: Cylinder, progress: Progress
    ) -> Iterator[Accepted[Solved]]:
        end = found.loads.end_state(found.answer.values)
        start = Start(self.nonlinear.laws[cylinder.equations[0]].storage(end), end)
        loads = self.loads_on(cylinder.timeline)
        stepper = self.nonlinear.stepper(loads, self.options, self.allowance, start)
        return controlled(stepper, cylinder.timeline, self.allowance, progress)


def _equations_of(stage: Stage, loads: Loads, n: int) -> SlabEquations:
    single = loads.timeline.one_slab(n)
    return SlabEquations.on(stage.laws, stage.drive.numbering, single, loads.read(n))


def _at_rest_on_average(slabs: list[SlabEquations], start: Start) -> Array:
    """The whole steady state under the mean of the data, around which a periodic one swings."""
    duration = sum(each.slab.length for each in slabs)
    load = sum(each.load.sum(axis=0) for each in slabs)
    fixed = sum(each.slab.length * each.fixed.mean(axis=0) for each in slabs) / duration
    mean = replace(
        slabs[0],
        slab=euler_slab(duration),
        times=slabs[0].times[:1],
        load=np.atleast_2d(load),
        fixed=np.atleast_2d(fixed),
    )
    return np.asarray(mean.whole(settled(mean, start))[0])
