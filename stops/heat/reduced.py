"""Compact thermal models: from watts at some places to the rise at others."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stops.core.arguments import one_of, positive_number, real_numbers, whole_number
from stops.core.arrays import Array
from stops.heat.system import HeatSystem
from stops.io.spice import write_subcircuit
from stops.operators.base import Operator
from stops.operators.matrix import Matrix
from stops.spaces.functionals import mean_weights, reading_at
from stops.spaces.protocols import Where
from stops.spacetime.reduction.foster import FosterTerms, foster_terms
from stops.spacetime.reduction.state_space import StateSpace, compact_model
from stops.spacetime.rounding import loses_digits
from stops.spacetime.stability import require_stable
from stops.spacetime.system import floating_parts

FOREVER = 1e200  # stands for an infinite time
MOST_TERMS = 1000
ROUNDING_SHARE = 0.1  # of rtol, by which the rounding in a thin film may move the model


@dataclass(frozen=True, eq=False, repr=False)
class ReducedModel:
    """``x' = A x + B p`` and ``y = C x + D p``: the rises ``y`` that the powers ``p`` cause.

    :meth:`HeatProblem.reduced` makes it. The four matrices are NumPy arrays.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    #: From a state to the coefficients of the rise in ``problem.space``. It leaves out the rise
    #: that a region without capacity has at once, where an input heats it.
    basis: Operator
    #: The names of the columns of ``B``.
    inputs: tuple[str, ...]
    #: The names of the rows of ``C``.
    outputs: tuple[str, ...]

    def __repr__(self) -> str:
        names = f"inputs {list(self.inputs)}, outputs {list(self.outputs)}"
        return f"ReducedModel({len(self.A)} states, {names})"

    def step(self, t: ArrayLike) -> Array:
        """The rises after each input is switched to one watt at 0: the thermal impedances.

        The shape is ``shape(t) + (outputs, inputs)``.
        """
        times = real_numbers(t, "t")
        if not (times >= 0).all():
            raise ValueError("t counts from the step, so it must not be negative or NaN")
        return self._matrices.step_response()(np.minimum(times, FOREVER))

    def foster(self, input: str, output: str, terms: int | None = None) -> FosterTerms:
        """``R`` and ``tau`` of the impedance ``Σ R (1 − exp(−t / tau))``, the slowest term first.

        By default they are the model's own, one for each state. A smaller number of ``terms`` is
        fitted, and keeps the steady rise. Some are negative unless input and output are alike.
        """
        j = self.inputs.index(one_of(input, "input", self.inputs))
        i = self.outputs.index(one_of(output, "output", self.outputs))
        count = None if terms is None else whole_number(terms, "terms", 1, MOST_TERMS)
        return foster_terms(
            StateSpace(self.A, self.B[:, [j]], self.C[[i]], self.D[[i]][:, [j]]), count
        )

    def write_spice(self, path: str | os.PathLike[str]) -> None:
        """Write a subcircuit that is named after the file.

        Its pins are the inputs, the outputs, and a reference. An ampere into an input is a watt,
        and an output's volts above the reference are its rise.
        """
        write_subcircuit(Path(path), self._matrices, self.inputs, self.outputs)

    @property
    def _matrices(self) -> StateSpace:
        return StateSpace(self.A, self.B, self.C, self.D)


def reduced_model(
    system: HeatSystem, inputs: Mapping[str, Where], outputs: Mapping[str, Any], rtol: float
) -> ReducedModel:
    """The model of a linear system."""
    rtol = positive_number(rtol, "rtol")
    space = system.space
    B = _weights(inputs, "inputs", partial(mean_weights, space))
    C = _weights(outputs, "outputs", partial(reading_at, space))
    _require_steady_rise(system, rtol)
    B, C = map(system.constraints.condense, (B, C))
    for name, load in zip(inputs, B, strict=True):
        if not load.any():
            raise ValueError(f"input {name!r} heats nothing, since the temperature there is fixed")
    model, vectors = compact_model(system.pencil, B.T, C, rtol)
    basis = Matrix(system.constraints.P @ vectors)
    return ReducedModel(*model, basis, tuple(inputs), tuple(outputs))


def _weights(places: Any, argument: str, weights_of: Callable[[Any], Array]) -> Array:
    """A row for each named place."""
    if not isinstance(places, Mapping) or not places or not all(isinstance(n, str) for n in places):
        raise TypeError(f'{argument} must map one name or more to places, as {{"P": "die"}} does')
    rows = []
    for name, place in places.items():
        try:
            rows.append(weights_of(place))
        except (TypeError, ValueError) as error:
            error.add_note(f"that is {name!r} of {argument}")
            raise
    return np.array(rows)


def _require_steady_rise(system: HeatSystem, rtol: float) -> None:
    pencil = system.pencil
    if len(floating_parts(pencil)):
        raise ValueError(
            "a body is insulated, so a power would heat it without bound, and no model is stable; "
            "give it a Robin or a Dirichlet condition"
        )
    if loses_digits(pencil, math.inf, ROUNDING_SHARE * rtol):
        raise ValueError(
            "a film conducts so much better than its way out that rounding would exceed rtol; "
            "use one element across it, or a Contact"
        )
    bound = system.growth_bound(np.zeros(system.space.size), 0)
    require_stable(pencil, bound, None, "steady state")
