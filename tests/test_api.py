"""Every call that a release allowed still binds, with the meaning that it had.

``released_api.txt`` has a line for each released name and signature. An addition to the API needs
no new line until it is released, and no line may ever change.
"""

import inspect
import re
import subprocess
import sys
from inspect import Parameter
from pathlib import Path

import numpy as np
import pytest

import stops
from stops.solvers.options import RTOL

RELEASED = Path(__file__).with_name("released_api.txt").read_text().splitlines()
BY_POSITION = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
BY_NAME = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def instances():
    """An object of each class whose attributes are set when it is made."""
    domain = stops.domains.l_shape()
    space = stops.SplineSpace(domain, 1)
    time = stops.TimeSlabs([0, 1], 1)
    result = stops.cg([[1]], [1])
    problem = stops.HeatProblem(space, time, boundary=stops.Robin(1, 1))
    rest = problem.steady()
    mesh = stops.Mesh([0, 1], [[0, 1]])
    coupled = stops.Coupled(1, T=stops.Node(1, 0), on=stops.Switch("T", 1, 2))
    found = coupled.solve()
    system = stops.LinearEvolution([[1]], [[1]])
    return {
        "<evolved>": stops.evolve(system, [1], time),
        "<model>": problem.reduced({"P": 0}, {"T": 0}),
        "<switch>": found["on"],
        "stops.Coupled": coupled,
        "stops.CoupledSolution": found,
        "<cycle>": stops.multigrid([stops.Level([[1]], [[1]], [[1]])], [[1]]),
        "<estimate>": problem.error_estimate(rest),
        "<extreme>": rest.max(),
        "<quadrature>": space.quadrature(),
        "<operator>": stops.Identity(1),
        "<interface>": domain.interfaces[0],
        "stops.BlockBidiagonal": stops.BlockBidiagonal([[[1]]], []),
        "stops.Calibration": stops.Calibration({}, {}, rest, 0, ()),
        "stops.Contact": stops.Contact(1, (0, 1)),
        "stops.ConvergenceError": stops.ConvergenceError("missed", result),
        "stops.Dirichlet": stops.Dirichlet(0),
        "stops.Domain": domain,
        "stops.Field": space.field(np.zeros(space.size)),
        "stops.HeatProblem": problem,
        "stops.Level": stops.Level([[1]], [[1]], [[1]]),
        "stops.Local": stops.Local(1, [0], 1),
        "stops.Melting": stops.Melting(1, 1, 1, 0, 1),
        "stops.Mesh": mesh,
        "stops.MeshSpace": stops.MeshSpace(mesh, 1),
        "stops.Neumann": stops.Neumann(0),
        "stops.Patch": domain.patches[0],
        "stops.PointSource": stops.PointSource(1, [0]),
        "stops.Radiation": stops.Radiation(1, 300, unit="K"),
        "stops.Result": result,
        "stops.Robin": stops.Robin(1, 0),
        "stops.Separable": stops.Separable(1, 1),
        "stops.SplineSpace": space,
        "stops.SteadyState": rest,
        "stops.Table": stops.Table(t=[0, 1], values=[0, 1]),
        "stops.TimeSlabs": time,
        "stops.Varying": stops.Varying(lambda u: u),
    }


INSTANCES = instances()


def find(name, is_method):
    owner, _, member = name.rpartition(".")
    if owner in INSTANCES:
        instance = INSTANCES[owner]
        return getattr(type(instance) if is_method else instance, member)
    return stops if name == "stops" else getattr(find(owner, is_method=False), member)


def parsed(parameters):
    """The signature that this text states."""
    namespace = {}
    exec(f"def released({parameters}: pass", namespace)
    return inspect.signature(namespace["released"])


def meaning_of_default(parameter):
    """``rtol=None`` says that none was given, and the library's default then holds."""
    is_unset = parameter.name == "rtol" and parameter.default is None
    return RTOL if is_unset else parameter.default


def breaks(released, present):
    """The ways in which a call that fits the released signature could now fail or differ."""
    found = []
    positions = [each.name for each in present.parameters.values() if each.kind in BY_POSITION]
    kinds = {each.kind for each in present.parameters.values()}
    for position, old in enumerate(released.parameters.values()):
        new = present.parameters.get(old.name)
        if old.kind in VARIADIC:
            if old.kind not in kinds:
                found.append(f"{old} is gone")
        elif new is None or new.kind not in BY_NAME:
            found.append(f"{old.name} is gone")
        elif old.kind in BY_POSITION and positions[position : position + 1] != [old.name]:
            found.append(f"{old.name} has moved")
        elif old.default is not Parameter.empty and meaning_of_default(new) != meaning_of_default(
            old
        ):
            found.append(f"the default of {old.name} has changed")
    for new in present.parameters.values():
        required = new.default is Parameter.empty and new.kind not in VARIADIC
        if required and new.name not in released.parameters:
            found.append(f"{new.name} is newly required")
    return found


def test_every_released_call_still_binds():
    broken = {}
    for line in RELEASED:
        name, is_callable, parameters = line.partition("(")
        present = find(name, is_method=bool(is_callable))
        if is_callable:
            broken[line] = breaks(parsed(parameters), inspect.signature(present))
    assert {line: ways for line, ways in broken.items() if ways} == {}


def test_every_released_name_is_still_exported():
    names = {line.partition("(")[0] for line in RELEASED}
    for module in (stops, stops.domains, stops.shifted):
        members = (name.rpartition(".") for name in names)
        released = {member for owner, _, member in members if owner == module.__name__}
        assert released <= set(module.__all__)


def listed_members():
    """For the classes whose members the API page lists one by one, those members."""
    page = (Path(__file__).parents[1] / "docs" / "api.md").read_text()
    entries = re.findall(r"autoclass:: (\w+)(?:\(\))?\n +:members: ((?:\w+,\s+)*\w+)", page)
    return {name: re.split(r",\s+", members) for name, members in entries}


@pytest.mark.parametrize(("name", "members"), listed_members().items())
def test_the_api_page_lists_just_members_that_exist_and_all_that_were_released(name, members):
    """The other members are private to the library. Arguments are documented as such."""
    kind = getattr(stops, name)
    instance = INSTANCES.get(f"stops.{name}", kind)
    assert [member for member in members if not hasattr(instance, member)] == []
    released = re.findall(rf"^stops\.{name}\.([a-zA-Z]\w*)", "\n".join(RELEASED), re.MULTILINE)
    assert set(released) <= {*members, *inspect.signature(kind).parameters}


@pytest.mark.parametrize(
    ("present", "is_break"),
    [
        ("a, b=1, *, c=2, **options)", False),
        ("a, b=1, new=0, *, c=2, other=0, **options)", False),
        ("a=0, b=1, c=2, **options)", False),
        ("a, new=0, b=1, *, c=2, **options)", True),
        ("a, *, b=1, c=2, **options)", True),
        ("x, b=1, *, c=2, **options)", True),
        ("a, b=1, *, c=3, **options)", True),
        ("a, b, *, c=2, **options)", True),
        ("a, b=1, *, c=2, new, **options)", True),
        ("a, b=1, *, c=2)", True),
    ],
)
def test_the_check_tells_additions_from_breaks(present, is_break):
    assert bool(breaks(parsed("a, b=1, *, c=2, **options)"), parsed(present))) == is_break


@pytest.mark.slow
def test_importing_loads_no_extra():
    extras = {"matplotlib", "mpi4py", "meshio", "skfem", "pyamg", "gmsh"}
    code = f"import stops, sys; print({extras} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_every_public_name_comes_with_the_package():
    code = "import stops; [getattr(stops, name) for name in stops.__all__]"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
