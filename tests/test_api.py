"""The public API against its record. An addition needs a new line there; no line may change."""

import dataclasses
import inspect
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import stops
from stops.operators.base import Operator

RECORD = Path(__file__).with_name("api.txt")


def signature(function):
    found = inspect.signature(function)
    plain = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    return str(inspect.Signature(plain))


def members(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("stops")]
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    yield from (f"{name}.{field.name}" for field in fields if field.name[0] != "_")
    for base in ours if kind is Operator else (base for base in ours if base is not Operator):
        for key, value in vars(base).items():
            if key[0] == "_" and key not in ("__call__", "__len__"):
                continue
            if isinstance(value, property | cached_property):
                yield f"{name}.{key}"
            elif inspect.isfunction(value) or isinstance(value, classmethod):
                yield f"{name}.{key}{signature(getattr(kind, key))}"


def api():
    lines = set(members("<operator>", Operator))
    for module in (stops, stops.domains, stops.shifted):
        for key in module.__all__:
            name, value = f"{module.__name__}.{key}", getattr(module, key)
            has_signature = callable(value) and value is not stops.GeometryError
            made_by_us = value in (stops.Solution, stops.Field)
            lines.add(name + (signature(value) if has_signature and not made_by_us else ""))
            lines.update(members(name, value) if inspect.isclass(value) else ())
    return sorted(lines)


def test_the_api_is_as_recorded():
    assert api() == RECORD.read_text().splitlines()


def test_importing_loads_no_extra():
    code = "import stops, sys; print({'matplotlib', 'mpi4py', 'meshio'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


if __name__ == "__main__":
    print("\n".join(api()))
