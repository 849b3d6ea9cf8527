"""A state-space model as a SPICE subcircuit, of resistors, capacitors and controlled sources."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from stops.core.arrays import Array
from stops.core.atomic import replacing
from stops.spacetime.reduction.state_space import StateSpace

LONGEST_NAME = 32  # characters of a user's name that are kept in the name of a pin


def write_subcircuit(
    path: Path, model: StateSpace, inputs: Sequence[str], outputs: Sequence[str]
) -> None:
    """The subcircuit is named after the file. Its pins are the inputs, the outputs and ``ref``."""
    text = "".join(f"{line}\n" for line in _lines(_identifier(path.stem), model, inputs, outputs))
    with replacing(path) as file:
        file.write(text.encode("ascii"))


def _lines(
    stem: str, model: StateSpace, inputs: Sequence[str], outputs: Sequence[str]
) -> Iterator[str]:
    name = stem if stem[:1].isalpha() else f"model{stem}"
    input_pins = [f"in{j}_{_identifier(each)}" for j, each in enumerate(inputs, 1)]
    output_pins = [f"out{i}_{_identifier(each)}" for i, each in enumerate(outputs, 1)]
    yield f"* Compact thermal model with {len(model.A)} states"
    yield "* A current of 1 A into an input is 1 W. An output is 1 V above ref for a rise of 1 K."
    for pin, given in zip([*input_pins, *output_pins], [*inputs, *outputs], strict=True):
        yield f"* {pin} is {json.dumps(given[:200])}"
    yield f".subckt {name} {' '.join(input_pins)} {' '.join(output_pins)} ref"
    for j, pin in enumerate(input_pins, 1):
        yield f"Vin{j} {pin} ref 0"

    # Each state is scaled so that a watt raises it by about a volt, across one ohm.
    A, B, C, D = model
    rates = -A.diagonal()
    sizes = abs(B).max(axis=1, initial=0) / rates
    sizes = np.where(sizes > 0, sizes, sizes.max(initial=0) or 1)
    couplings = (A + np.diag(rates)) * sizes
    for n, (rate, size) in enumerate(zip(rates, sizes, strict=True)):
        node = f"x{n + 1}"
        yield f"C{node} {node} ref {1 / rate:.15g}"
        yield from _sum_across_an_ohm(node, couplings[n] / (rate * size), B[n] / (rate * size))
    for i, pin in enumerate(output_pins):
        node = f"y{i + 1}"
        yield from _sum_across_an_ohm(node, C[i] * sizes, D[i])
        yield f"E{node} {pin} ref {node} ref 1"
    yield f".ends {name}"


def _sum_across_an_ohm(node: str, of_states: Array, of_inputs: Array) -> Iterator[str]:
    """The sources that drive these multiples of the states and the inputs into a node."""
    yield f"R{node} {node} ref 1"
    for n in np.flatnonzero(of_states):
        yield f"G{node}_{n + 1} ref {node} x{n + 1} ref {of_states[n]:.15g}"
    for j in np.flatnonzero(of_inputs):
        yield f"F{node}_{j + 1} ref {node} Vin{j + 1} {of_inputs[j]:.15g}"


def _identifier(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9]+", "_", name)[:LONGEST_NAME]
