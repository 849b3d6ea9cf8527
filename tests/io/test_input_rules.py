"""The rules of Nastran, Exodus, Netgen, Abaqus and CalculiX, each by its own manual."""

import numpy as np
import pytest
from pytest import approx

from stops import GeometryError, read_mesh
from tests.io.walls import ABAQUS, NETGEN, POINTS, free, small, write_exodus

SQUARE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
CUBE = SQUARE + [(x, y, 1) for x, y, _ in SQUARE]


def centres(mesh, boundary):
    return sorted(mesh.points[mesh.boundaries[boundary]].mean(axis=1).round(12).tolist())


# Nastran


def grids(points, system="", first=1):
    return "".join(free("GRID", i, system, *x) for i, x in enumerate(points, first))


TETRAHEDRON = small("CTETRA", 1, 1, 1, 2, 3, 4)
ABOUT_X = (1.0, 0.0, 0.0, 2.0, 0.0, 0.0, 1.0, 1.0, 0.0)  # its x, y and z are the basic y, z and x
FRAME = grids(np.reshape(ABOUT_X, (3, 3)), 0, first=11)


@pytest.mark.parametrize(
    ("systems", "local"),
    [
        (small("CORD2R", 7, "", *ABOUT_X), [(0, 0, 0), (2, 0, 0), (0, 3, 0), (0, 0, 4)]),
        (small("CORD2C", 7, 0, *ABOUT_X), [(0, 0, 0), (2, 0, 0), (3, 90, 0), (0, 0, 4)]),
        (small("CORD2S", 7, 0, *ABOUT_X), [(0, 0, 0), (2, 90, 0), (3, 90, 90), (4, 0, 0)]),
        (
            FRAME + small("CORD1R", 6, 12, 11, 13, 7, 11, 12, 13),
            [(0, 0, 0), (2, 0, 0), (0, 3, 0), (0, 0, 4)],
        ),
        (
            small("CORD2R", 7, 8, 0, 0, 0, 0, 0, 1, 1, 90, 0) + small("CORD2C", 8, 0, *ABOUT_X),
            [(0, 0, 0), (0, -2, 0), (3, 0, 0), (0, 0, 4)],
        ),
    ],
    ids=["rectangular", "cylindrical", "spherical", "by points", "in another"],
)
@pytest.mark.parametrize("by_default", [False, True])
def test_nastran_coordinate_systems(read, systems, local, by_default):
    points = small("GRDSET", "", 7) + grids(local) if by_default else grids(local, 7)
    mesh = read(points + TETRAHEDRON + systems, "corner.bdf")
    corners = np.array([(1, 0, 0), (1, 2, 0), (1, 0, 3), (5, 0, 0)])
    assert mesh.points[:4] == approx(corners, abs=1e-14)


@pytest.mark.parametrize(
    "cell",
    [
        "CHEXA          1       1       1       2       3       4       5       6+A\n"
        "+A             7       8\n",
        "chexa\t1\t1\t1\t2\t3\t4\t5\t6\n\t7\t8 $ the top\n",
        "CHEXA,1,1,1,2,3,4,5,6,+1\n$ between\n+1,7,8\n",
        "CHEXA,1,1,1,2,3,4,5,6\n,7,8,\n",
        "CHEXA*,1,1,1,2,*\n*,3,4,5,6\n*,7,8\n",
        "INCLUDE 'parts/\n   cell.blk'\n",
    ],
)
def test_nastran_fields_and_continuations(read, tmp_path, cell):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "cell.blk").write_text("include more.blk")
    (tmp_path / "parts" / "more.blk").write_text(free("CHEXA", 1, 1, *range(1, 9)))
    points = grids(CUBE).replace("1,1,1\n", "1.+0,10.-1,.1D1\n")
    mesh = read(f"BEGIN BULK\n{points}{cell}ENDDATA\nCTRIA3 after the end", "cube.bdf")
    assert mesh.measure == approx(1) and list(mesh.regions) == [1]


def test_nastran_middle_nodes_may_be_left_out(read):
    points = grids([*SQUARE, (0.5, -0.3, 0), (2, 0, 0)])
    cells = free("CQUAD8", 1, 1, 1, 2, 3, 4, 5) + free("CTRIA6", 2, "", 2, 6, 3)
    mesh = read(points + cells, "bulge.bdf")
    assert mesh.measure == approx(1 + 0.2 + 0.5) and list(mesh.regions) == [1]


def test_nastran_triangles_of_revolution_go_round(read):
    rim = [(1, 0, 0), (2, 0, 0), (3, 0, 0), (2, 0, 1), (1, 0, 2), (1, 0, 1)]
    assert read(grids(rim) + free("CTRIAX6", 1, 1, *range(1, 7)), "ring.bdf").measure == approx(2)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("GRID,9,5,0.,0.,0.", "system 5 is used but not defined"),
        ("GRID,9,5,0.,0.,0.\nCORD2R,5,5", "system 5 is defined by itself"),
        ("GRID,9,5,0.,0.,0.\nCORD2R,5,0,0.,0.,0.,0.,0.,1.\n,0.,0.,2.", "lie on a line"),
        ("GRID,1,,0.,0.,5.", "GRID 1 is defined twice"),
        ("GRID,9,,x,0.,0.", "'X' is not a number"),
        ("CTRIA3,2,1,1,2,99", "GRID 99 is used but not defined"),
        ("CTRIA3,2,1,1,2", "CTRIA3 2 lacks a corner"),
        ("CTRIA3,2,1,1,2,3.5", "3.5 for a whole number"),
        ("CHEXA,2,1,1,2,3,4,5,6,+B\nPSOLID,1\n+B,7,8", "not followed by its continuation"),
        ("CHEXA1,2,1", "CHEXA1 is not supported"),
        ("=,*1,=", "replication"),
        ("BEGIN SUPER=1", "superelements"),
        ("INCLUDE 'gone.bdf'", r"'gone\.bdf' is missing"),
        ("INCLUDE 'deck.bdf'", "includes itself"),
    ],
)
def test_nastran_refusals(read, more, cause):
    with pytest.raises(GeometryError, match=cause):
        read(grids(CUBE) + free("CHEXA", 1, 1, *range(1, 9)) + more, "deck.bdf")


def test_nastran_joints_are_told_of(read):
    with pytest.warns(UserWarning, match="BGSET is not read"):
        read(grids(SQUARE) + free("CQUAD4", 1, 1, 1, 2, 3, 4) + free("BGSET", 1), "deck.bdf")


# Exodus

WEDGE = [CUBE[i] for i in (0, 1, 3, 4, 5, 7)]


@pytest.mark.parametrize(
    ("kind", "points", "sides"),
    [
        ("QUAD4", [x[:2] for x in SQUARE], ["ymin", "xmax", "ymax", "xmin"]),
        ("SHELL4", SQUARE, [None, None, "ymin", "xmax", "ymax", "xmin"]),
        ("TRI3", [(0, 0), (1, 0), (0, 1)], ["ymin", "slope", "xmin"]),
        ("TRI3", WEDGE[:3], [None, None, "ymin", "slope", "xmin"]),
        ("TETRA", WEDGE[:4], ["ymin", "slope", "xmin", "zmin"]),
        ("PYRAMID5", CUBE[:5], ["ymin", "slope", "slope", "xmin", "zmin"]),
        ("WEDGE6", WEDGE, ["ymin", "slope", "xmin", "zmin", "zmax"]),
        ("HEX8", CUBE, ["ymin", "xmax", "ymax", "xmin", "zmin", "zmax"]),
    ],
)
def test_exodus_numbers_of_sides(in_this_process, tmp_path, kind, points, sides):
    block = ("part", kind, [1 + np.arange(len(points))])
    side_sets = [("", [1], [side]) for side in range(1, len(sides) + 1)]
    mesh = read_mesh(write_exodus(tmp_path / "cell.exo", points, [block], side_sets))
    for number, side in zip(range(10, 70, 10), sides, strict=False):
        assert (number in mesh.boundaries) == (side is not None)
        assert side in (None, "slope") or centres(mesh, number) == centres(mesh, side)


def test_exodus_shells_on_a_solid_are_boundaries(in_this_process, tmp_path):
    blocks = [("skin", "SHELL4", [[1, 2, 3, 4]]), ("part", "HEX8", [range(1, 9)])]
    path = write_exodus(tmp_path / "cell.g", POINTS, blocks, [("wet", [1, 1, 2], [1, 3, 6])])
    mesh = read_mesh(path)
    assert centres(mesh, "skin") == [[0, 0.5, 0.5]]
    assert centres(mesh, "wet") == [[0, 0.5, 0.5], [0.1, 0.5, 0.5]]


@pytest.mark.parametrize(
    ("kind", "side_set", "cause"),
    [
        ("NSIDED", (1, 1), "'NSIDED' of 4 nodes"),
        ("QUAD", (1, 5), "side 5"),
        ("QUAD", (2, 1), "no el"),
    ],
)
def test_exodus_refusals(in_this_process, tmp_path, kind, side_set, cause):
    cell, side = side_set
    blocks = [("part", kind, [[1, 2, 3, 4]])]
    with pytest.raises(GeometryError, match=cause):
        read_mesh(write_exodus(tmp_path / "cell.exo", SQUARE, blocks, [("rim", [cell], [side])]))


def test_exodus_that_is_cut_short_is_refused(in_this_process, read, tmp_path):
    path = write_exodus(tmp_path / "cell.exo", SQUARE, [("part", "QUAD", [[1, 2, 3, 4]] * 999)])
    with pytest.raises(GeometryError, match="damaged"):
        read(path.read_bytes()[:-100], "cut.exo")


# Netgen


def test_netgen_names_stand_for_all_that_have_them(read):
    mesh = read(NETGEN.replace("brick", "foam").replace("air", "room"), "wall.vol")
    assert mesh.regions["foam"].tolist() == [0, 1] and len(mesh.boundaries["room"]) == 2


@pytest.mark.parametrize("between", [" ", "\n"])
def test_netgen_segments_of_older_versions(read, between):
    segments = f"surf1 surf2 p1 p2\nedgesegmentsgi2\n1\n2 0 2 1 -1 -1{between}1 0 1 0 1 1\n"
    start, end = NETGEN.index("edgesegmentsgi3"), NETGEN.index("points")
    assert centres(read(NETGEN[:start] + segments + NETGEN[end:], "wall.vol"), "air") == [[0, 0.5]]


# Abaqus and CalculiX

PLATE = "*NODE\n1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n*ELEMENT, TYPE={}, ELSET=all\n1, 1, 2, 3, 4\n"


@pytest.mark.parametrize(
    ("kind", "side", "edge"),
    [
        ("S4", "S3", "ymin"),
        ("S4R", "s 6", "xmin"),
        ("DS4", "E2", "xmax"),
        ("CPS4", "S3", "ymax"),
        ("S4", "S1", None),
        ("CPS4", "SN", None),
    ],
)
def test_the_edges_of_shells_and_plane_elements(read, kind, side, edge):
    mesh = read(PLATE.format(kind) + f"*SURFACE, NAME=rim\nall, {side}", "plate.inp")
    assert centres(mesh, "rim") == centres(mesh, edge) if edge else "rim" not in mesh.boundaries


def test_keywords_and_parameters_may_be_shortened(read):
    text = ABAQUS.replace("*ELEMENT, TYPE", "*Elem, ty") + "*El set, els=both, gen\n1, 2"
    assert read(text, "wall.inp").regions["both"].tolist() == [0, 1]
    with pytest.raises(GeometryError, match="'IN' could stand for INSTANCE or INTERNAL"):
        read(ABAQUS + "*ELSET, ELSET=both, IN\n1", "wall.inp")


def test_names_ignore_case_and_blanks(read):
    sections = [
        f"*SOLID SECTION, ELSET={s}, MATERIAL={m}\n"
        for s, m in [("FO AM", "Old wall"), ("Brick", "OLDWALL")]
    ]
    assert read(ABAQUS + "".join(sections), "wall.inp").regions["Old wall"].tolist() == [0, 1]


def test_the_last_definition_holds(read):
    again = "*NODE\n3, 1, 3\n*ELEMENT, TYPE=CPS3, ELSET=new\n1, 1, 2, 3\n"
    mesh = read(PLATE.format("CPS4") + again, "plate.inp")
    assert mesh.measure == approx(1.5) and list(mesh.regions) == ["all", "new"]


def test_a_nodal_surface_is_not_the_node_set_of_its_name(read):
    more = "*NSET, NSET=rim\n1, 2\n*SURFACE, NAME=RIM, TYPE=NODE\n3\n4\n"
    assert centres(read(PLATE.format("CPS4") + more, "plate.inp"), "RIM") == [[0.5, 1]]


@pytest.mark.parametrize(
    "element", ["D\n7, 0, 8, 9", "SPRINGA\n7, low.1, high.2", "HEATCAP\n7, 3", "DSAX1\n7, 1, 2"]
)
def test_elements_that_fill_no_space_are_skipped(read, element):
    more = f"*ELEMENT, ELSET=other, TYPE={element}\n*NSET, NSET=theirs, ELSET=other\n"
    mesh = read(PLATE.format("DCAX4") + more, "plate.inp")
    assert mesh.measure == approx(1) and list(mesh.regions) == ["all"]


# Gmsh


def test_gmsh_sections_may_be_repeated(read):
    def part(third, x, y):
        nodes = f"$Nodes\n3\n1 0 0 0\n2 1 0 0\n{third} {x} {y} 0\n$EndNodes\n"
        elements = f"$Elements\n1\n1 2 0 1 2 {third}\n$EndElements\n"
        return f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{nodes}{elements}"

    assert read(2 * part(3, 0, 1) + part(4, 0, -3), "parts.msh").measure == approx(2)
