"""The manifest of version 1, with its arrays, domains and spaces as version 2 has them.

All numbers lie in two flat pools, ``reals`` and ``integers``. An array is ``{"in": "reals",
"start": 120, "shape": [3, 4]}``. Its last axis runs fastest, unless ``"axes"`` lists them from the
slowest to the fastest. An axisymmetric space is ``{"kind": "revolved", "section": row}``.
"""

import math
from collections.abc import Mapping

from stops.core.arrays import Array
from stops.io.archive.schema import Entry, Json

#: The keys that version 2 spells otherwise.
RENAMED = {
    "pieces": "indices",
    "zones": "subdomains",
    "numbers": "dofs",
    "cuts": "splitting",
    "open": "contacts",
    "loose": "breakable",
}
DEEPEST = 16  # levels of nesting, which is twice what the format has


def upgrade(manifest: Json, pools: Mapping[str, Array]) -> Entry:
    """The manifest with today's keys, and with a name in the place of each array."""
    arrays: dict[str, Array] = {}

    def convert(value: Json, depth: int) -> Json:
        if depth > DEEPEST:
            Entry(value, {}).refuse("is nested too deeply")
        if isinstance(value, list):
            return [convert(item, depth + 1) for item in value]
        if not isinstance(value, dict):
            return value
        if "in" in value:
            name = str(len(arrays))
            arrays[name] = _array(value, pools)
            return name
        renamed = {RENAMED.get(key, key): convert(item, depth + 1) for key, item in value.items()}
        if "inner_names" in renamed:
            renamed["ties"] = None
        if "collapsed" in renamed:
            renamed |= {"tied": [], "covered": []}
        return renamed | {"pinches": False} if "open" in value else renamed

    converted = convert(manifest, 0)
    spaces: list[Json] = []
    for row, entry in enumerate(Entry(converted, arrays)["spaces"].each()):
        is_revolved = entry["kind"].text() == "revolved"
        section = entry["section"].row_of(spaces) if is_revolved else converted["spaces"][row]
        spaces.append(section | {"axisymmetric": is_revolved, "levels": [], "outer_faces": None})
    return Entry(converted | {"spaces": spaces}, arrays)


def _array(reference: Json, pools: Mapping[str, Array]) -> Array:
    """A view of a pool, so that a declared shape allocates nothing."""
    entry = Entry(reference, {}, "an array")
    pool = pools[entry["in"].one_of(pools)].ravel()
    shape = [length.integer() for length in entry["shape"].each()]
    start = entry["start"].integer()
    end = start + math.prod(shape)
    entry.require(end <= len(pool), f"declares more than the {len(pool):,} numbers there are")
    axes = entry["axes"].permutation(len(shape)) if "axes" in reference else [*range(len(shape))]
    stored = pool[start:end].reshape([shape[axis] for axis in axes])
    return stored.transpose([axes.index(axis) for axis in range(len(axes))])
