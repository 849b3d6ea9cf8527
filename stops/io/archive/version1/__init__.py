"""The converter of version 1, which release 0.2 wrote. Nothing else knows of that format.

Such a file holds no flows, but the equation: a *ledger* for each space, with the linear terms as
numbers at Gauss points, and for each slab some sums of the loads and of the nonlinear terms.
``manifest`` brings its arrays, domains and spaces into the form of version 2. ``ledger``,
``amplitudes`` and ``transfer`` read the equation, and ``results`` works out the results from it.
"""

from collections.abc import Mapping

from stops.core.arrays import Array
from stops.io.archive.schema import Json
from stops.io.archive.version1.manifest import upgrade
from stops.io.archive.version1.results import read_results
from stops.results.record import FieldResults


def convert_version_1(manifest: Json, pools: Mapping[str, Array]) -> FieldResults:
    """The file's one field."""
    return read_results(upgrade(manifest, pools))
