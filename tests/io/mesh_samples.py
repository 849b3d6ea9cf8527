"""Small mesh files, and the means to measure what is read from them."""

import struct
from itertools import product

import numpy as np
import pytest

from stops import MeshSpace
from stops.meshes.cell_kinds import KINDS

# Two unit squares: a quadrilateral, and two triangles.
NODES = {10: (0, 0), 20: (1, 0), 30: (2, 0), 40: (0, 1), 50: (1, 1), 6000000: (2, 1)}
#: Gmsh's type, the dimension, the physical groups, and the elements. The last is in no group.
ENTITIES = [
    (3, 2, [1, 2], [[10, 20, 50, 40]]),
    (2, 2, [2, 7], [[20, 30, 6000000], [20, 50, 6000000]]),
    (1, 1, [1], [[10, 40]]),
    (1, 1, [5], [[20, 50]]),
    (1, 1, [], [[30, 6000000]]),
]
NAMES = b'$PhysicalNames\n4\n2 1 "left half"\n2 2 "all"\n1 1 "hot"\n1 5 "seam"\n$EndPhysicalNames\n'
REGIONS = {"left half": 1, "all": 2, 7: 1}


def msh(version, byte_order=""):
    """The two squares in a format of Gmsh: as text, or binary with ``"<"`` or ``">"``."""

    def line(codes, *values):
        if byte_order:
            return struct.pack(byte_order + codes, *values)
        return " ".join(map(str, values)).encode() + b"\n"

    one = line("i", 1) + b"\n" if byte_order else b""
    text = b"$MeshFormat\n%s %d 8\n%s$EndMeshFormat\n" % (version.encode(), bool(byte_order), one)
    is_old = version == "2.2"
    sections = _sections_2(line, bool(byte_order)) if is_old else _sections_4(line, version)
    bodies = [b"$%s\n%s\n$End%s\n" % (name, b"".join(body), name) for name, body in sections]
    return text + NAMES + b"".join(bodies)


def _sections_2(line, is_binary):
    nodes = [line("i3d", label, *x, 0) for label, x in NODES.items()]
    elements = []
    for kind, _, physicals, rows in ENTITIES:
        for row, physical in product(rows, physicals or [0]):
            label = len(elements) + 1
            heading = (kind, 1, 2, label) if is_binary else (label, kind, 2)
            values = (*heading, physical, 1, *row)
            elements.append(line(f"{len(values)}i", *values))
    return [(b"Nodes", [b"6\n", *nodes]), (b"Elements", [b"%d\n" % len(elements), *elements])]


def _sections_4(line, version):
    entities = [line("4q", 0, 3, 2, 0)]
    elements = [line("4q", 5, 6, 1, 6)]
    for tag, (kind, dim, physicals, rows) in enumerate(ENTITIES[::-1], 1):
        count = len(physicals)
        entities.append(line(f"i6dq{count}iq", tag, *[0] * 6, count, *physicals, 0))
        if version == "4.2":  # with one embedded point
            entities.append(line("q2i", 1, 0, 9))
        elements.append(line("3iq", dim, tag, kind, len(rows)))
        elements += [line(f"{len(row) + 1}q", 1, *row) for row in rows]
    nodes = [line("4q", 1, 6, 10, 6000000), line("3iq", 2, 4, 0, 6), line("6q", *NODES)]
    nodes += [line("3d", *x, 0) for x in NODES.values()]
    return [(b"Entities", entities), (b"Nodes", nodes), (b"Elements", elements)]


FLAT_INP = b"""** two squares
*Heading
 a plate, in metres
*Node, nset=everything
10, 0., 0.
20, 1.D0
30, 2., , 0.
40, 0., 1.
50, 1., 1.,
60, 2., 1.
*Element, type=DC2D4, elset="left half"
1, 10, 20,
   50, 40
*Element,
  type=DC2D3, elset=right
2, 20, 30, 60
** a comment among the data
3, 20, 50, 60
*Element, type=HEATCAP, elset=lump
9, 60
*Elset, elset=all
"left half", 2, 3
*Nset, nset=top, generate
40, 9000000000000, 10
*Surface, name=hot
1, S4
*Surface, name=skin
right,
*Solid Section, elset=right, material=steel
1.,
*Step
*Node Print, nset=top
NT
*End Step
"""

# A unit cube, twice: the second is moved to x = 1 and then turned about its edge at (1, 0).
ASSEMBLY_INP = b"""*Part, name=Cube
*Node
1, 0, 0, 0
2, 1, 0, 0
3, 1, 1, 0
4, 0, 1, 0
5, 0, 0, 1
6, 1, 0, 1
7, 1, 1, 1
8, 0, 1, 1
*Element, type=DC3D8
1, 1, 2, 3, 4, 5, 6, 7, 8
*Nset, nset=body, generate
1, 8, 1
*Elset, elset=body
1,
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=Cube
*End Instance
*Instance, name=B, part=CUBE
1., -1., 0.
1., 0., 0., 1., 0., 1., 90.
*End Instance
*Elset, elset=_lid_S2, internal, instance=B
1,
*Surface, type=ELEMENT, name=lid
_lid_S2, S2
A.body, S2
*Nset, nset=end, instance=B
1, 2, 5, 6
*End Assembly
"""

MEDIT = b"""MeshVersionFormatted 2
Dimension 2
Vertices
4
0 0 0
2 0 0
2 1 0
0 1 0
Edges
1
1 4 3
Triangles
2
1 2 3 0
1 3 4 1
End
"""

SAMPLES = {
    "text_2.msh": msh("2.2"),
    "little_2.msh": msh("2.2", "<"),
    "big_2.msh": msh("2.2", ">"),
    "text_4.msh": msh("4.1"),
    "little_4.msh": msh("4.1", "<"),
    "big_4.msh": msh("4.1", ">"),
    "text_42.msh": msh("4.2"),
    "little_42.msh": msh("4.2", "<"),
    "flat.inp": FLAT_INP,
    "assembly.inp": ASSEMBLY_INP,
}


def measures(mesh, names):
    """The measure of each of these regions or boundaries."""
    space = MeshSpace(mesh, 2)
    return {name: space.quadrature(name, points=5).weights.sum() for name in names}


def with_nodes(kind, corners):
    """The coordinates of all nodes of a straight cell."""
    return np.array([np.asarray(corners, float)[list(node)].mean(0) for node in KINDS[kind].nodes])


def gmsh_or_skip():
    """Gmsh, unless it or a system library that it needs is missing."""
    try:
        import gmsh
    except (ImportError, OSError) as error:
        pytest.skip(f"gmsh cannot be loaded: {error}")
    return gmsh
