"""Slabs for a tolerance on several ranks, each of which steps through its own part of the run.

A rank starts from a guess. What the guess misses then decays as a solution without data, which
projection finds cheaply. The sum is held to the tolerance, and a rank whose slabs are too long
for it steps again, from the state that is known by then.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import chain
from operator import or_
from typing import NamedTuple

import numpy as np

from stops.core.arrays import Array, slices
from stops.core.progress import Progress
from stops.parallel.communicator import Communicator
from stops.parallel.exchange import Exchange
from stops.solvers.shifted import INNER_RTOL
from stops.spacetime.accuracy import max_norm
from stops.spacetime.evolution import InitialCondition
from stops.spacetime.low_rank import LowRank
from stops.spacetime.methods.method import MethodResult
from stops.spacetime.methods.options import SolveOptions
from stops.spacetime.methods.projection import Projector
from stops.spacetime.problem import SlabRecord, SpaceTimeProblem
from stops.spacetime.stepping.controller import StepFailure, adaptive_steps, slabs_of_steps
from stops.spacetime.stepping.slab_solvers import consistent_mass_inverse
from stops.spacetime.stepping.stepper import SolvedSlab, Stepper
from stops.spacetime.tolerance import PROJECTION_SHARE, SLAB_SHARE, ErrorControl

MOST_ROUNDS = 4
DECAY_RTOL = 1e-3  # of the tolerance over the range: projection's error is then its usual share


class _Part(NamedTuple):
    """What a rank has found from its start, on its own slabs."""

    start: Array  # the storage, condensed
    steps: list[SolvedSlab]
    jumps: list[Array]
    other_errors: list[float]  # of each slab besides its jump, in the units of u
    end: Array  # likewise the storage


def step_on_ranks(
    parents: SpaceTimeProblem,
    control: ErrorControl,
    options: SolveOptions,
    communicator: Communicator,
    progress: Progress,
) -> tuple[SpaceTimeProblem, MethodResult] | None:
    """The problem on its final slabs, and this rank's unknowns. None if a rank fails."""
    own = communicator.shares(len(parents.time))[communicator.rank]
    start = parents.initial_load
    part = None
    for _ in range(MOST_ROUNDS):
        with communicator.collective():
            part = part or _step(parents, own, start, control, options, progress)
        if not all(communicator.collect(part is not None)):
            return None
        assert part is not None
        starts = communicator.collect(part.start)
        ends = communicator.collect(part.end)
        intervals = communicator.collect([step.interval for step in part.steps])
        control.ranges_seen = reduce(or_, communicator.collect(control.ranges_seen))
        problem = parents.on(slabs_of_steps(chain.from_iterable(intervals)))
        shares = [range(each.start, each.stop) for each in slices(map(len, intervals))]
        mismatches = np.array(ends[:-1]) - np.array(starts[1:])
        mine = shares[communicator.rank]
        with communicator.collective():
            first_slabs = [share.start for share in shares[1:]]
            decay = _decay(problem, first_slabs, mismatches, control, options)
            mismatch = mismatches[communicator.rank - 1] if mine.start else None
            is_accurate = _meets_tolerance(problem, mine, part, decay, mismatch, control)
        if all(communicator.collect(is_accurate)):
            break
        if not is_accurate:
            before = decay.time[problem.time.starts[mine.start] - 1] @ decay.space
            start = ends[communicator.rank - 1] + problem.systems[0].pencil.M @ before
            part = None
    else:
        return None

    x = np.concatenate([step.unknowns.ravel() for step in part.steps])
    x += decay.during(problem.time.functions(mine)).full()
    records = dict(zip(mine, (step.record for step in part.steps), strict=True))
    x = _share_out(problem, shares, x, records, communicator)
    reason = "the ranks share a linear problem whose data are not separable"
    return problem, MethodResult(x, "superposition", np.empty(0), reason=reason)


def _step(
    parents: SpaceTimeProblem,
    own: range,
    start: Array,
    control: ErrorControl,
    options: SolveOptions,
    progress: Progress,
) -> _Part | None:
    system = parents.systems[0]
    storage = system.constraints.expand(start, np.zeros(1))
    initial = InitialCondition(storage, parents.initial.state)
    time = parents.time.part(own)
    problem = SpaceTimeProblem(time, [system] * len(own), initial, False, parents.scans)
    stepper = Stepper(problem, options.inverse, control)
    steps, jumps, other_errors = [], [], []
    try:
        for step in adaptive_steps(stepper, time, progress):
            assert stepper.jump is not None
            steps.append(step)
            jumps.append(stepper.jump)
            other_errors.append(stepper.data_error * control.least())
    except StepFailure:
        return None
    end = system.constraints.condense(system.storage(steps[-1].end_state(system)))
    return _Part(start, steps, jumps, other_errors, end)


def _decay(
    problem: SpaceTimeProblem,
    slabs: Sequence[int],
    storages: Array,
    control: ErrorControl,
    options: SolveOptions,
) -> LowRank:
    """The solution without data, which gets these storages at the starts of these slabs."""
    impulses = np.zeros((problem.time.size, len(slabs)))
    impulses[problem.time.starts[slabs], np.arange(len(slabs))] = 1
    share_of_range = min(control.least() / (control.ranges_seen.width.max() or 1), 1)
    rtol = options.given_rtol or max(DECAY_RTOL * share_of_range, INNER_RTOL)
    projector = Projector(problem.operator, options.with_rtol(rtol))
    decay = projector.solve(LowRank(impulses, storages), adjoint=False).values
    assert isinstance(decay, LowRank)
    return decay


def _meets_tolerance(
    problem: SpaceTimeProblem,
    slabs: range,
    part: _Part,
    decay: LowRank,
    mismatch: Array | None,
    control: ErrorControl,
) -> bool:
    """Whether the jumps of the sum do. The first rank has no ``mismatch``, and no decay."""
    if mismatch is None:
        return True
    firsts = problem.time.starts[slabs]
    weights = decay.time[firsts] - decay.time[firsts - 1]
    system = problem.systems[0]
    M_inv = consistent_mass_inverse(system.pencil, system.free_blocks)
    jumps = [part.jumps[0] - M_inv @ mismatch, *part.jumps[1:]]
    errors = [max_norm(jump + own @ decay.space) for jump, own in zip(jumps, weights, strict=True)]
    allowed = (SLAB_SHARE + PROJECTION_SHARE) * control.least()
    return bool(max(np.add(errors, part.other_errors)) <= allowed)


def _share_out(
    problem: SpaceTimeProblem,
    shares: Sequence[range],
    x: Array,
    records: Mapping[int, SlabRecord],
    communicator: Communicator,
) -> Array:
    """Hand unknowns and records to the ranks that own those slabs in a solution."""
    wanted = communicator.shares(len(problem.time))
    own = wanted[communicator.rank]
    leaving = {n: record for n, record in records.items() if n not in own}
    for each in (records, *communicator.collect(leaving)):
        problem.records.update({n: record for n, record in each.items() if n in own})
    have, want = (list(map(problem.unknowns, each)) for each in (shares, wanted))
    return Exchange(communicator, have, want) @ x
