"""Gmsh's, Abaqus's and meshio's files, as they are saved and as they are damaged."""

import gzip
import json
import os
import re
import sys
import time
import tracemalloc
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from stops import GeometryError, Mesh, read_geometry, read_mesh
from stops.io.meshes import child, reading
from stops.io.meshes.formats import is_mesh_file
from tests.io import samples as splines
from tests.io.mesh_samples import ASSEMBLY_INP, FLAT_INP, MEDIT, REGIONS, SAMPLES, measures
from tests.io.variations import SAVED, damaged

meshio = pytest.importorskip("meshio")

ANSWERS = Path(os.environ.get("STOPS_GEOMETRY", "")).resolve().parent / "meshes" / "expected.json"
HAS_FILES = bool(os.environ.get("STOPS_GEOMETRY")) and ANSWERS.exists()
EXPECTED = json.loads(ANSWERS.read_text()) if HAS_FILES else {}
merging = pytest.mark.filterwarnings("ignore:.*doubled nodes")


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPECTED)
def test_real_files(name):
    expected = EXPECTED[name]
    start = time.perf_counter()
    mesh = read_mesh(ANSWERS.parent / name)
    assert time.perf_counter() - start < 3
    assert mesh.dim == expected["dim"]
    assert mesh.measure == pytest.approx(expected["measure"], rel=1e-6)
    for kind in ("regions", "boundaries"):
        assert measures(mesh, expected[kind]) == pytest.approx(expected[kind], rel=1e-6)
    assert set(mesh.regions) - {"EB1"} == set(expected["regions"])


@pytest.mark.parametrize("name", [name for name in SAMPLES if name.endswith(".msh")])
def test_gmsh_groups_overlap_lie_inside_and_go_by_number(read, name):
    mesh = read(SAMPLES[name], name)
    assert len(mesh.cells) == 4 and measures(mesh, mesh.regions) == pytest.approx(REGIONS)
    assert np.array_equal(mesh.boundaries["hot"], mesh.boundaries["xmin"])
    assert "seam" not in mesh.boundaries


def test_abaqus_sets_and_surfaces(read):
    mesh = read(FLAT_INP, "flat.inp")
    regions = {"left half": 1, "right": 1, "all": 2, "steel": 1}
    assert measures(mesh, mesh.regions) == pytest.approx(regions)
    boundaries = {"hot": 1, "skin": 3, "top": 2, "everything": 6}
    assert measures(mesh, boundaries) == pytest.approx(boundaries)
    assert np.array_equal(mesh.boundaries["hot"], mesh.boundaries["xmin"])


def test_abaqus_instances_are_placed_and_joined(read):
    with pytest.warns(UserWarning, match=r"assembly\.inp: 4 doubled nodes.*Contact") as caught:
        mesh = read(ASSEMBLY_INP, "assembly.inp")
    assert caught[0].filename == read.__code__.co_filename
    regions = {"body": 2, "A.body": 1, "B.body": 1, "A": 1, "B": 1}
    assert measures(mesh, mesh.regions) == pytest.approx(regions)
    assert np.array_equal(mesh.boundaries["lid"], mesh.boundaries["zmax"])
    assert np.allclose(mesh.points[mesh.boundaries["end"], 0], 2)
    assert "body" not in mesh.boundaries


def test_abaqus_includes(read, tmp_path):
    head, nodes, rest = re.split(rb"(?s)(10, 0\..*?)(?=\*)", FLAT_INP, maxsplit=1)
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh" / "my nodes.txt").write_bytes(nodes)
    include = b'*INCLUDE, INPUT="mesh\\my nodes.txt"\n'
    assert read(head + include + rest, "job.inp").measure == pytest.approx(2)
    with pytest.raises(GeometryError, match=r"'gone\.inp' is missing"):
        read(b"*INCLUDE, INPUT=gone.inp", "job.inp")
    with pytest.raises(GeometryError, match="includes itself"):
        read(b"*INCLUDE, INPUT=job.inp", "job.inp")


@pytest.mark.parametrize(
    ("more", "note"),
    [
        (b"*Tie, name=t\nhot, skin", "do not lie against each other"),
        (b"*MPC\nTIE, 1, 2", r"\*MPC is not read"),
        (b"*Elset, elset=old\n1, 77", "'old' lists labels that are not defined"),
        (b"*Surface, name=both, combine=union\nhot, cold", "'both' was left out.*combines"),
        (b"*Surface, name=some, crop\nskin", "'some' was left out.*CROP"),
        (b"*Element, type=DC1D2, elset=wire\n8, 10, 60", "1 of the 1 elements of 'wire'"),
    ],
)
def test_what_abaqus_files_lose_is_told(read, more, note):
    with pytest.warns(UserWarning, match=note):
        read(FLAT_INP + more, "flat.inp")


@merging
@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", ["text_2.msh", "text_4.msh", "flat.inp", "assembly.inp"])
def test_as_people_save_them(read, name, saved):
    plain = read(SAMPLES[name], name)
    data = SAVED[saved](SAMPLES[name])
    mesh = read(data, name.upper())
    assert np.array_equal(mesh.points, plain.points) and np.array_equal(mesh.cells, plain.cells)
    assert repr(mesh).upper() == repr(plain).upper()
    assert is_mesh_file("unknown", data)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("text_2.msh", b"2.2 0", b"4 0", "format 4 is not supported"),
        ("text_2.msh", b"\n1 3 2", b"\n1 36 2", "type 36 .* order 1 or 2"),
        ("text_2.msh", b"$Nodes\n6", b"$Nodes\n99999999999", "fewer numbers"),
        ("text_2.msh", b"$Nodes\n6", b"$Nodes\n5", "more numbers"),
        ("text_2.msh", b"40 0 1", b"41 0 1", "node 40 is used but not defined"),
        ("text_2.msh", b"40 0 1", b"50 0 1", "node 50 is defined twice"),
        ("text_2.msh", b"40 0 1", b"40 nan 1", "coordinates .nan"),
        ("text_2.msh", b"40 0 1", b"40 0,5 1", "'0,5' for a number"),
        ("text_2.msh", b"40 0 1 0", b"40 0 1 1", "curved surface in 3D"),
        ("text_4.msh", b"$EndElements", b"", "cut short"),
        ("text_4.msh", b"0 3 2 0\n", b"0 3 1 1\n", "model has volumes.*physical group"),
        ("little_4.msh", b"\n", b"\r\n", "copied as text"),
        ("flat.inp", b"DC2D4", b"U1", "type U1 is not supported"),
        ("flat.inp", b"   50, 40", b"50", "its 4 nodes"),
        ("flat.inp", b"*Step", b"*NGEN", r"\*NGEN is not supported"),
        ("flat.inp", b"nset=everything", b"system=C", "SYSTEM= is not supported"),
        ("flat.inp", b"1, S4", b"1, S5", "side S5"),
        ("flat.inp", b"1, S4", b"other, S4", "'other' is used but not defined"),
        ("flat.inp", b"*Element", b"*Other", "not defined"),
        ("assembly.inp", b"*End Part", b"", r"\*PART has no end"),
        ("assembly.inp", b"part=CUBE", b"part=Ball", "unknown part 'Ball'"),
        ("assembly.inp", b"1., 90.", b"0., 90.", "axis of no length"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, name, old, new, cause):
    with pytest.raises(GeometryError, match=f"{name}: .*{cause}"):
        read(SAMPLES[name].replace(old, new), name)


def test_other_files_and_arguments(read, tmp_path):
    for text in splines.SAMPLES.values():
        assert not is_mesh_file("part.xml", text.encode())
        with pytest.raises(GeometryError, match="read_geometry"):
            read(text.encode(), "part.dat")
    assert is_mesh_file("PART.VTU.GZ", b"") and is_mesh_file("a.xml", b"<?xml?>\n<dolfin>")
    with pytest.raises(GeometryError, match="empty"):
        read(b"", "part.msh")
    with pytest.raises(FileNotFoundError):
        read_mesh(tmp_path / "gone.msh")
    with pytest.raises(GeometryError, match="size= is for CAD files"):
        read(FLAT_INP, "flat.inp", size=1)
    with pytest.raises(ValueError, match="positive"):
        read(b"", "part.step", size=0)
    with pytest.raises(TypeError, match="a number"):
        read(b"", "part.step", size="1")


def test_the_limit_on_size(read, monkeypatch):
    monkeypatch.setattr(reading, "MOST_MESH_BYTES", 1000)
    with pytest.raises(GeometryError, match="the file is larger than the limit"):
        read(bytes(1001), "part.msh")
    with pytest.raises(GeometryError, match="decompressed file is larger"):
        read(gzip.compress(bytes(1001)), "part.msh.gz")
    with pytest.raises(GeometryError, match="compressed file is damaged"):
        read(gzip.compress(FLAT_INP)[:-9], "part.inp.gz")


@pytest.mark.parametrize(
    ("module", "name", "extra"), [("meshio", "a.vtu", "mesh"), ("gmsh", "a.stp", "cad")]
)
def test_a_missing_extra_is_named(read, monkeypatch, module, name, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"spacetime-ops\[{extra}\]"):
        read(b"data", name)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_damage_gives_a_mesh_or_a_refusal(read, name):
    tracemalloc.start()
    try:
        for data in damaged(SAMPLES[name], 25):
            with suppress(GeometryError):
                assert read(data, "part.inp" if "inp" in name else "part").measure > 0
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


# Through meshio


def written(folder, name):
    """Two tetrahedra, in the format of this name."""
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 6], [0, 0, -6]], float)
    with warnings.catch_warnings(action="ignore"):
        meshio.Mesh(points, {"tetra": [[0, 1, 2, 3], [0, 2, 1, 4]]}).write(folder / name)
    return folder / name


FORMATS = ["vtu", "vtk", "meshb", "bdf", "vol", "vol.gz", "xml", "node", "mdpa", "dat", "msh"]


@pytest.mark.parametrize("suffix", FORMATS)
def test_meshios_formats(in_this_process, tmp_path, suffix):
    assert read_mesh(written(tmp_path, f"part.{suffix}")).measure == pytest.approx(2)


@pytest.mark.parametrize("saved", SAVED)
def test_medit_as_people_save_it(in_this_process, read, saved):
    mesh = read(SAVED[saved](MEDIT), "PART.MESH")
    assert measures(mesh, [0, 1, 3]) == pytest.approx({0: 1, 1: 1, 3: 1})


def test_a_comment_in_a_western_encoding_does_no_harm(in_this_process, read, tmp_path):
    deck = "$ 20 °C\n".encode("cp1252") + written(tmp_path, "part.bdf").read_bytes()
    assert read(deck, "part.bdf").measure == pytest.approx(2)


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "vol"])
def test_a_cut_file_gives_a_mesh_or_a_refusal(in_this_process, read, tmp_path, suffix):
    data = written(tmp_path, f"part.{suffix}").read_bytes()
    for length in range(1, len(data), len(data) // 12):
        with suppress(GeometryError), warnings.catch_warnings(action="ignore"):
            read(data[:length], f"cut.{suffix}")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_meshio_neither_prints_nor_exits_nor_allocates(read, tmp_path, capfd, monkeypatch):
    vtk = written(tmp_path, "part.vtk").read_bytes()
    tecplot = written(tmp_path, "part.dat").read_bytes()
    capfd.readouterr()
    with pytest.raises(GeometryError, match=r"part\.vtk: meshio cannot read this"):
        read(b"no mesh", "part.vtk")
    with pytest.raises(GeometryError, match=r"limit of .* of memory"):
        read(b'<dolfin><mesh celltype="triangle" dim="2"><vertices size="4000000000"/>', "part.xml")
    for copy in damaged(vtk, 1):
        with suppress(GeometryError):
            read(copy, "part.vtk")
    monkeypatch.setattr(child, "LEAST_SECONDS", 0.5)
    with pytest.raises(GeometryError, match="did not finish within the limit"):
        read(tecplot[: tecplot.rindex(b"\n", 0, -20) + 1], "cut.dat")  # meshio waits for ever
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "content", [b"$MeshFormat\n4.1 0 8\n", b"ISO-10303-21;\n", b"*NODE\n1,0\n"]
)
def test_read_geometry_points_to_read_mesh(content, tmp_path):
    (path := tmp_path / "part").write_bytes(content)
    with pytest.raises(GeometryError, match="use read_mesh"):
        read_geometry(path)


def test_a_mesh_of_another_library_keeps_its_names_and_takes_more():
    import skfem

    theirs = skfem.MeshHex().refined(1).with_subdomains({"half": lambda x: x[0] < 0.5})
    mesh = Mesh(theirs, boundaries={"lid": lambda x: x[2] > 0.99})
    assert mesh.measure == pytest.approx(1)
    assert len(mesh.regions["half"]) == len(mesh.boundaries["lid"]) == 4
    with pytest.raises(TypeError, match="points and cells"):
        Mesh([0, 1])


def two_bars(length, count, placement):
    """Two instances of a bar along x, with nodes in single precision as Abaqus/CAE prints them."""
    along = np.linspace(0, length, count + 1)
    points = np.float32([(x, y, z) for x in along for y, z in [(0, 0), (1, 0), (1, 1), (0, 1)]])
    nodes = [f"{label}, {x:.9g}, {y}, {z}" for label, (x, y, z) in enumerate(points.tolist(), 1)]
    cells = [", ".join(map(str, [i + 1, *range(4 * i + 1, 4 * i + 9)])) for i in range(count)]
    part = ["*Part, name=P", "*Node", *nodes, "*Element, type=DC3D8", *cells, "*End Part"]
    first = ["*Instance, name=A, part=P", "*End Instance"]
    second = ["*Instance, name=B, part=P", placement, "*End Instance"]
    return "\n".join([*part, *first, *second]).encode()


@pytest.mark.parametrize(
    ("length", "count", "placement"),
    [
        (25.4, 10, "25.4, 0, 0"),
        (25.4, 100, "25.4, 0, 0"),
        (1, 1, "2, 0, 0\n2, 0, 0, 2, 0, 1, 89.9999990194245"),
    ],
)
def test_instances_in_single_precision_are_joined(read, length, count, placement):
    with pytest.warns(UserWarning, match="4 doubled nodes") as caught:
        mesh = read(two_bars(length, count, placement), "bars.inp")
    assert len(caught) == 1 and len(np.unique(mesh.cells)) == 4 * (2 * count + 1)


@pytest.mark.parametrize("gap", [1e-8, 1e-6, 1e-5, 1e-4, 1e-2])
def test_no_gap_between_instances_passes_in_silence(read, gap):
    with pytest.warns(UserWarning, match=r"bars\.inp") as caught:
        read(two_bars(1, 10, f"{1 + gap}, 0, 0"), "bars.inp")
    told = " ".join(str(warning.message) for warning in caught)
    assert ("merged" in told) == (gap <= 1e-6)
    assert (f"only {gap:.2g} apart at (1" in told) == (1e-6 < gap <= 1e-4)
    assert bool(re.search(r"2 bodies.*'A' at \(0.05.*'B' at", told)) == (gap > 1e-6)


@pytest.mark.parametrize(
    ("operation", "area"), [("UNION", 4), ("intersection", 2), ("DIFFERENCE", 1)]
)
def test_abaqus_surfaces_are_combined(read, operation, area):
    surfaces = f"""
*Surface, name=first
A.1, S1
A.1, S3
A.1, S4
*Surface, name=second, internal
A.1, S3
A.1, S4
A.1, S5
*Surface, name=both, combine={operation}
first, second"""
    with pytest.warns(UserWarning, match="doubled"):
        mesh = read(two_bars(1, 1, "1, 0, 0") + surfaces.encode(), "bars.inp")
    assert measures(mesh, ["both"]) == pytest.approx({"both": area})
