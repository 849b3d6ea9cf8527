"""Some variables of a netCDF file."""

import re
from pathlib import Path
from typing import Any

import netCDF4


def read(path: str, variables: str) -> tuple[dict[str, Any], ...]:
    """Those whose names match, their attributes, and the sizes of all dimensions."""
    # From a file that is cut short the library would read zeros, but from memory it cannot.
    with netCDF4.Dataset("file", memory=Path(path).read_bytes()) as file:
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        wanted = {
            name: each for name, each in file.variables.items() if re.fullmatch(variables, name)
        }
        values = {name: each[...] for name, each in wanted.items()}
        attributes = {name: dict(vars(each)) for name, each in wanted.items()}
        return values, attributes, {name: len(each) for name, each in file.dimensions.items()}
