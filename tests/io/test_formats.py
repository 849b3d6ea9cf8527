"""What every format must do: give a wall its exact flow, however the file was saved."""

import json
import os
import re
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from stops import GeometryError, read_mesh
from tests.io.mesh_samples import msh
from tests.io.variations import SAVED, damaged
from tests.io.walls import TEXTS, exodus_wall, require_exact_flow, with_materials

MODELS = Path(os.environ.get("STOPS_GEOMETRY", "")).resolve().parent / "models" / "expected.json"
HAS_MODELS = bool(os.environ.get("STOPS_GEOMETRY")) and MODELS.exists()
EXPECTED = json.loads(MODELS.read_text()) if HAS_MODELS else {}


@pytest.mark.parametrize("name", TEXTS)
def test_a_wall_has_its_exact_flow(read, name):
    text, names = TEXTS[name]
    mesh = read(text, name)
    require_exact_flow(with_materials(mesh) if name.endswith("su2") else mesh, *names)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF4"])
def test_so_has_one_of_exodus(in_this_process, tmp_path, form):
    require_exact_flow(read_mesh(exodus_wall(tmp_path / "wall.e", form)), brick=20)


@pytest.mark.parametrize("by_rows", [False, True])
def test_med_may_store_rows_or_columns(in_this_process, tmp_path, by_rows):
    h5py = pytest.importorskip("h5py")
    points = np.array([[0.0, 0], [2, 0], [2, 3], [0, 3]])
    cells = np.array([[0, 1, 2], [0, 2, 3]])
    path = tmp_path / "plate.med"
    pytest.importorskip("meshio").write_points_cells(path, points, [("triangle", cells)])
    if by_rows:
        with h5py.File(path, "r+") as file:
            (step,) = file["ENS_MAA/mesh"].values()
            for name, rows in ("NOE/COO", points), ("MAI/TR3/NOD", cells + 1):
                step[name][:] = rows.ravel()
                step[name].attrs["ILC"] = 0
    mesh = read_mesh(path)
    assert np.array_equal(mesh.points[mesh.cells], points[cells])


def respelt(spelling):
    """With the 0.1 of the coordinates in another spelling, which stays within a fixed field."""

    def change(data):
        data = data.replace(b"0.1".rjust(16) + b" " * 13, spelling.rjust(16) + b" " * 13)
        data = data.replace(b"   0.1     ", b"   " + spelling.ljust(8))
        return re.sub(rb"(?<![\d.])0\.1(?!\d)", spelling, data)

    return change


TYPED = SAVED | {
    "lower": bytes.lower,
    "windows-1252": lambda data: data.decode().encode("cp1252"),
    "exponent": respelt(b"1.E-1"),
    "fortran": respelt(b"1.d-1"),
    "sign": respelt(b"+.1"),
}


@pytest.mark.parametrize("typed", TYPED)
@pytest.mark.parametrize("name", TEXTS)
def test_as_people_save_and_type_it(read, name, typed):
    data = TEXTS[name][0].encode()
    plain = read(data, name)
    mesh = read(TYPED[typed](data), name.upper())
    assert np.array_equal(mesh.points, plain.points) and np.array_equal(mesh.cells, plain.cells)
    assert repr(mesh).upper() == repr(plain).upper()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["wall.vol", "wall.su2", "wall.inp"])
def test_names_keep_their_letters(read, name, encoding):
    text = TEXTS[name][0].replace("room", "Küche 20 °C – Süd")
    assert "Küche 20 °C – Süd" in read(text.encode(encoding), name).boundaries


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("count", [2, pytest.param(25, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", TEXTS)
def test_damage_gives_a_mesh_or_a_refusal(read, name, count):
    tracemalloc.start()
    try:
        for data in damaged(TEXTS[name][0].encode(), count):
            with suppress(GeometryError):
                assert read(data, name).measure > 0
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("form", ["NETCDF3_64BIT_OFFSET", "NETCDF4"])
def test_so_does_damage_to_exodus(read, tmp_path, form):
    for data in damaged(exodus_wall(tmp_path / "wall.e", form).read_bytes(), 2):
        with suppress(GeometryError):
            assert read(data, "damaged.e").measure > 0


@pytest.mark.parametrize("name", [name for name in TEXTS if name != "wall.inp"])
def test_a_file_that_is_cut_within_its_cells_is_refused(read, name):
    text = TEXTS[name][0]
    last_cell = {"vol": "3 2 0 0", "mesh": "5 6 7 8 9", "su2": "9 2 4"}.get(name[5:], "CHEXA")
    with pytest.raises(GeometryError):
        read(text[: text.rindex(last_cell)], name)


@pytest.mark.parametrize(
    ("name", "content", "told"),
    [
        ("part.unv", "    -1\n  2411", "universal format.*Gmsh"),
        ("job.odb", "HKSRD0", r"Abaqus.*\.inp"),
        ("model.k", "$ comment\n*KEYWORD\n*NODE\n", "LS-DYNA.*export"),
        ("part.SLDPRT", "data", "CAD program.*STEP"),
        ("pieces.pvtu", "<VTKFile/>", r"ParaView.*\.vtu"),
        ("old.msh", "$NOD\n3\n", "format 1.*4.1"),
        ("cells.msh", msh("4.2") + b"$Polytopes\n1 1 2 2\n$EndPolytopes\n", "polygons"),
        ("star.mesh", "MFEM mesh v1.0\n", "MFEM"),
        ("duct.msh", '(0 "grid")\n(13 (3 1 2 3 2)(\n', "Fluent.*export"),
        ("wall.dat", "VARIABLES = X, Y\nZONE N=4\nZONE N=4\n", "2 zones"),
        ("wall.vtu", "<Piece a/><Piece b/>", "2 pieces.*ParaView"),
        ("wall.su2", "NZONE= 2\n" + 2 * TEXTS["wall.su2"][0], "several zones"),
        ("wall.mdpa", "Begin Nodes\n1 0 0 0\n3 1 0 0\nEnd Nodes\n", "must count 1, 2, 3"),
        ("wall.mesh", TEXTS["wall.mesh"][0] + "HexahedraQ2 1", "hexahedraq2 are not supported"),
        ("wall.xyz", "1 2 3", "neither the beginning nor the extension.*export"),
    ],
)
def test_what_cannot_be_read_is_named_and_not_called_damaged(read, name, content, told):
    with pytest.raises(GeometryError, match=told) as caught:
        read(content, name)
    assert "damaged" not in str(caught.value).rpartition(name)[2]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [n for n in EXPECTED if "parts_do_not_match" not in EXPECTED[n]])
def test_public_models(name):
    mesh = read_mesh(MODELS.parent / name)
    assert mesh.measure == pytest.approx(EXPECTED[name]["measure"], rel=1e-6)
    assert set(mesh.regions) >= set(EXPECTED[name].get("regions", ()))
