"""The names by which the laws of a coupled problem read its members."""

import inspect
import keyword
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from stops.core.sampling import sample
from stops.heat.conditions import Neumann
from stops.heat.coupled.members import InternalVariable, Node, OtherMember, Sensor, Stream, Switch
from stops.heat.data.coefficients import ConstantCoefficient
from stops.heat.data.laws import OWN_VARIABLES, FunctionLaw, Law, Readings
from stops.heat.data.local import Concentrated, Spot
from stops.heat.data.separable import parts_of
from stops.heat.discretisation import Discretisation
from stops.heat.equation import Equation
from stops.spaces.geometry.entities import NO_BOUNDARY
from stops.spaces.projection import gauss_samples
from stops.spacetime.data.scan import Scanned, UsersFunction
from stops.spacetime.data.time_factors import ProductFactor

GRADIENT = "grad_"
#: Typical values lie so far to either side of the initial ones, at which a law may vanish.
TYPICAL_OFFSET = 0.01

Member = Discretisation | OtherMember


def is_field(member: Member) -> bool:
    return isinstance(member, Discretisation | InternalVariable)


class Names:
    """It checks what the members read, and gives their laws typical values to be scanned at."""

    def __init__(self, members: Mapping[str, Member]) -> None:
        for name in members:
            is_usable = name.isidentifier() and not keyword.iskeyword(name)
            if name in OWN_VARIABLES or name.startswith(GRADIENT) or not is_usable:
                raise ValueError(
                    f"a member cannot be named {name!r}: its name must serve as a parameter, and "
                    f"x, t, u and {GRADIENT}... have a meaning already"
                )
        self.members = members
        self._heat_problems = [m for m in members.values() if isinstance(m, Discretisation)]

    def require(self, name: str, reader: str, kinds: tuple[type, ...] = (object,)) -> None:
        """Refuse the name of no member, or of one that the reader cannot use."""
        if name not in self.members:
            raise ValueError(
                f"{reader} reads {name!r}, which is no member; the members are "
                f"{', '.join(self.members)}"
            )
        if not isinstance(self.members[name], kinds):
            wanted = " or ".join(map(_kind_name, kinds))
            found = _kind_name(type(self.members[name]))
            raise ValueError(f"{reader} needs {wanted}, and {name} is {found}")

    def bind_equation(self, owner: str, equation: Equation) -> Equation:
        """The equation of a member, whose own name stands for ``u``."""
        for partner in equation.partners:
            self.require(partner, f"an ambient of {owner}", (Node, Stream))
        for material in equation.capacity, equation.velocity:
            for coefficient in filter(None, material.data):
                self.require_own(owner, coefficient.law, coefficient.specification.name)
        for function in _plain_functions(equation):
            self._refuse_if_named(owner, function)
        _require_level(owner, equation)
        bound = equation.with_laws(lambda law: self.bind(owner, law))
        switches = [name for name, member in self.members.items() if isinstance(member, Switch)]
        return replace(bound, is_member=True, switches=frozenset(switches))

    def require_own(self, owner: str, law: Law | None, coefficient: str) -> None:
        """Refuse a capacity that reads another member, or a velocity that reads any."""
        for name in () if law is None else sorted(law.members):
            if name != owner or coefficient == "velocity":
                self.require(name.removeprefix(GRADIENT), f"the {coefficient} of {owner}")
                raise ValueError(
                    f"the {coefficient} of {owner} cannot depend on {name}; other members may "
                    "enter conductivities, reactions, sources, fluxes, transfers and emissivities"
                )

    def bind(self, owner: str, law: Law) -> Law:
        """The law of a member, whose own name stands for ``u``."""
        return law.map(lambda leaf: self._bind_leaf(owner, leaf))

    def _bind_leaf(self, owner: str, leaf: Law) -> Law:
        if not isinstance(leaf, FunctionLaw):
            return leaf
        if "x" in leaf.variables and not is_field(self.members[owner]):
            raise ValueError(f"a law of {owner} reads x, and {owner} has no place")
        aliases = {owner: "u", GRADIENT + "u": GRADIENT + owner}
        if isinstance(self.members[owner], Stream):  # which reads itself as its outlet
            aliases = {"u": owner}
        sources = {parameter: aliases.get(parameter, parameter) for parameter in leaf.parameters}
        names = sorted(set(sources.values()) - OWN_VARIABLES)
        for name in names:
            self._require_readable(owner, name)
        offsets = (TYPICAL_OFFSET, -TYPICAL_OFFSET) if names else ()
        readings = [self._typical(names, offset) for offset in offsets]
        function = _Renamed(leaf.function, sources)
        parameters = frozenset(sources.values())
        return replace(leaf, function=function, parameters=parameters, readings=readings)

    def _require_readable(self, owner: str, variable: str) -> None:
        name = variable.removeprefix(GRADIENT)
        reader = f"a law of {owner}"
        self.require(name, reader)
        if name != variable:
            self.require(name, f"{variable} in {reader}", (Discretisation, InternalVariable))
        if is_field(self.members[name]) and not is_field(self.members[owner]):
            raise ValueError(
                f"{reader} reads {variable}, which has a value at every point; read it through a "
                f'member such as Sensor("{name}", at)'
            )

    def _refuse_if_named(self, owner: str, function: Callable[..., Any]) -> None:
        """A plain function gets the place or the time, whatever it calls them."""
        parameters = inspect.signature(function).parameters.values()
        for name in (each.name for each in parameters if each.default is each.empty):
            if name.removeprefix(GRADIENT) in self.members:
                raise TypeError(
                    f"a function in {owner} has the parameter {name}, but would be called with the "
                    f"place or the time; to read that member, write Varying(lambda {name}: ...)"
                )

    def _typical(self, variables: Iterable[str], offset: float) -> Readings:
        readings: dict[str, Any] = {}
        for variable in variables:
            member = self.members[variable.removeprefix(GRADIENT)]
            if variable.startswith(GRADIENT):
                dim = self._heat_problems[0].equation.geometry.dim
                readings[variable] = np.full((dim, 1), np.sign(offset))
            elif isinstance(member, Switch):
                readings[variable] = np.float64(offset > 0)
            else:
                value = self._initial_mean(member)
                value += offset * max(abs(value), 1)
                readings[variable] = np.full(1, value) if is_field(member) else np.float64(value)
        return readings

    def _initial_mean(self, member: Member) -> float:
        if isinstance(member, Discretisation):
            space = member.spaces[0]
            parts = member.equation.initial.everywhere()
            samples = (gauss_samples(space, value, "initial", at, 1) for value, at in parts)
            return float(np.mean([values.mean() for _, values in samples]))
        if isinstance(member, InternalVariable):
            x = self._heat_problems[0].spaces[0].quadrature(member.where, 1).x
            return float(sample(member.initial, "the initial value", x).mean())
        if isinstance(member, Sensor):
            return self._initial_mean(self.members[member.field])
        if isinstance(member, Node):
            return float(member.initial)
        assert isinstance(member, Stream)
        if isinstance(member.inlet, str) or callable(member.inlet):
            return self._initial_mean(self._heat_problems[0])
        return float(member.inlet)


@dataclass(frozen=True, eq=False)
class _Renamed:
    """A function each of whose parameters gets the variable of another name."""

    function: Callable[..., Any]
    sources: Mapping[str, str]

    def __call__(self, /, **variables: Any) -> Any:
        return self.function(**{name: variables[each] for name, each in self.sources.items()})


def _require_level(owner: str, equation: Equation) -> None:
    """Refuse a field without storage to which any constant could be added, in one of its bodies."""
    reads_itself = any({"u", owner} & law.variables for law in equation.source_laws)
    if equation.stores_heat or equation.terms or reads_itself or equation.has_reaction:
        return
    holding = [sides for each, sides in equation.conditions if not isinstance(each, Neumann)]
    bodies = equation.geometry.body_ids
    held = bodies[equation.geometry.owners(reduce(or_, holding, NO_BOUNDARY))]
    if not np.isin(bodies, held).all():
        raise ValueError(
            f"{owner} stores nothing, and no side holds its level; give each of its bodies a "
            "Dirichlet side, as the ground of a potential"
        )


def _kind_name(kind: type) -> str:
    name = "HeatProblem" if kind is Discretisation else kind.__name__
    return f"an {name}" if name[0] in "AEIOU" else f"a {name}"


def _plain_functions(equation: Equation) -> Iterator[Callable[..., Any]]:
    data = [datum for datum, _ in equation.surroundings()]
    data += [*equation.source.data, *equation.initial.data]
    data += [each.flux for each, _ in equation.conditions if isinstance(each, Neumann)]
    data += [each.data for each in equation.coefficients() if isinstance(each, ConstantCoefficient)]
    return (function for datum in data for function in _functions_in(datum))


def _functions_in(data: Any) -> Iterator[Callable[..., Any]]:
    for part in parts_of(data):
        if isinstance(part, Concentrated) and inspect.isfunction(part.at):
            yield part.at
        if isinstance(part, Spot):
            yield from _functions_in(part.function)
        elif isinstance(part, ProductFactor):
            yield from (function for each in part.factors for function in _functions_in(each))
        elif isinstance(part, Scanned) and isinstance(part.function, UsersFunction):
            yield from _functions_in(part.function.function)
        elif inspect.isfunction(part):
            yield part
