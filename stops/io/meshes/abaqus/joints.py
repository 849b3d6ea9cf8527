"""The ties and contact pairs of an Abaqus model."""

from collections.abc import Iterator, Sequence

import numpy as np

from stops.core.errors import GeometryError
from stops.io.meshes.abaqus.cards import Card, Instance, normalise
from stops.io.meshes.abaqus.model import SURFACE_TABLES, Model, Scope
from stops.io.numbers import numbers_in
from stops.meshes.convert.raw_mesh import NamedJoint
from stops.spaces.geometry.ties import NOT_GIVEN, TIED

REPEATING = {"CYCLICSYMMETRY", "MULTISTAGE"}  # CalculiX ties surfaces that lie apart by these


def joints_of(model: Model, instances: Sequence[Instance]) -> list[NamedJoint]:
    """Their surfaces become named ones of the assembly, if they are not."""
    conductances = dict(_gap_conductances([card for each in instances for card in each.cards]))
    joints = []
    for instance in instances:
        scope = model.scope_of(instance.name)
        for card in instance.cards:
            if card.keyword == "TIE" and REPEATING & card.parameters.keys():
                model.notes.append("a *TIE of a cyclic symmetry is not read, and passes no heat")
            elif card.keyword in ("TIE", "CONTACTPAIR"):
                interaction = normalise(card.parameters.get("INTERACTION", ""))
                conductance = (
                    TIED if card.keyword == "TIE" else conductances.get(interaction, NOT_GIVEN)
                )
                for line in card.lines():
                    entries = line[:2] if len(line) > 1 else line * 2  # one alone touches itself
                    first, second = (_name_of(model, entry, scope) for entry in entries)
                    joints.append(NamedJoint((first, second), conductance, _tolerance(card)))
    return joints


def _name_of(model: Model, entry: str, scope: Scope) -> str:
    """That under which the mesh will have a surface."""
    _, _, within = entry.partition(".")
    is_known = any(model.surface(entry, table, scope) for table in SURFACE_TABLES)
    if "." in within and not is_known:  # the assembly's name may stand before the instance's
        entry = within
    name = f"{scope.name}.{entry}" if scope.name else entry
    assembly = model.scopes[""]
    for table in SURFACE_TABLES:
        if arrays := model.surface(entry, table, scope):
            if normalise(name) not in assembly.named[table]:
                for members in arrays:
                    assembly.add(table, name, members)
            named = assembly.named[table][normalise(name)]
            named.is_internal = False
            return named.spelling
    return name


def _tolerance(card: Card) -> float | None:
    given = numbers_in(card.parameters.get("POSITIONTOLERANCE", "").encode(), card.where)
    return abs(float(given[0])) if len(given) else None


def _gap_conductances(cards: Sequence[Card]) -> Iterator[tuple[str, float]]:
    """For each surface interaction that has a single one at no clearance.

    A row has a conductance, a clearance or a pressure, and a temperature.
    """
    interaction = ""
    for card in cards:
        if card.keyword == "SURFACEINTERACTION":
            interaction = normalise(card.required("NAME"))
        elif card.keyword == "GAPCONDUCTANCE" and "PRESSURE" not in card.parameters:
            conductances, clearances = card.table(2).T
            at_none = np.unique(conductances[clearances == clearances.min(initial=np.inf)])
            if not (np.isfinite(at_none) & (at_none >= 0)).all():
                raise GeometryError(f"{card.where} has the conductance {at_none.min():g}")
            if len(at_none) == 1:
                yield interaction, float(at_none[0])
