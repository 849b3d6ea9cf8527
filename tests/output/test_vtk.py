from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from stops import Dirichlet, HeatProblem, SplineSpace, TimeSlabs, domains

meshio = pytest.importorskip("meshio")


def exact(x, t):
    return x[0] ** 2 + 2 * t


def solution(domain):
    space, time = SplineSpace(domain, 2, refine=1), TimeSlabs([0, 0.5, 2], 1)
    return HeatProblem(
        space, time, initial=lambda x: exact(x, 0), boundary=Dirichlet(exact)
    ).solve()


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.slow
@pytest.mark.parametrize(
    "domain", [domains.interval(), domains.l_shape(), domains.box().scaled([-1, 1, 2])]
)
@pytest.mark.parametrize("name", ["u", 'a<b & "c"', "°C"])
def test_meshio_reads_the_series_back(tmp_path, domain, name):
    path = solution(domain).write_vtk(tmp_path / "new" / "a&b.1", name=name)
    entries = list(ElementTree.parse(path).iter("DataSet"))
    assert path.name == "a&b.1.pvd" and [float(e.get("timestep")) for e in entries] == [0, 0.5, 2]
    for entry in entries:
        mesh = meshio.read(path.parent / entry.get("file"))
        assert np.allclose(
            mesh.point_data[name], exact(mesh.points.T, float(entry.get("timestep")))
        )
    corners = mesh.points[mesh.cells[0].data][..., : domain.dim]
    volumes = np.linalg.det(corners[:, [1, 3, 4][: domain.dim]] - corners[:, :1])
    assert volumes.min() > 0 and volumes.sum() == pytest.approx(domain.measure)


def test_a_failed_write_leaves_the_earlier_files_whole(tmp_path, monkeypatch):
    u, write, calls = solution(domains.rectangle()), Path.write_bytes, []
    u.write_vtk(tmp_path / "run.pvd")
    before = contents(tmp_path)

    def disk_fills_up(path, data):
        calls.append(write(path, data))
        if len(calls) == 2:
            raise OSError("no space left")

    monkeypatch.setattr(Path, "write_bytes", disk_fills_up)
    with pytest.raises(OSError, match="no space"):
        u.write_vtk(tmp_path / "run.pvd", [1, 1.5, 2])
    for options, message in [
        ({"times": [1, 3]}, "outside"),
        ({"name": "a\0"}, "printable"),
        ({"times": []}, "at least one"),
    ]:
        with pytest.raises(ValueError, match=message):
            u.write_vtk(tmp_path / "run.pvd", **options)
    assert contents(tmp_path) == before


def test_a_shorter_series_removes_its_own_old_files_alone(tmp_path):
    u = solution(domains.interval())
    u.write_vtk(tmp_path / "run_0001.pvd")
    for name in ["run_0007.vtu", "run_0001.vtu.bak", "notes.txt"]:
        (tmp_path / name).write_text("the user's")
    others = contents(tmp_path)
    u.write_vtk(tmp_path / "run.pvd", np.linspace(0, 2, 5))
    u.write_vtk(tmp_path / "run", [1, 2])
    assert contents(tmp_path).keys() - others == {"run.pvd", "run_0000.vtu", "run_0001.vtu"}
    assert others.items() <= contents(tmp_path).items()


@pytest.mark.parametrize(
    "index", ["no XML", '<a><DataSet file="mine.vtu"/><DataSet file="run_0001.vtu"/></a>']
)
def test_the_files_of_a_foreign_index_stay(tmp_path, index):
    for name in ["mine.vtu", "run_0001.vtu", "run.pvd"]:
        (tmp_path / name).write_text(index)
    solution(domains.interval()).write_vtk(tmp_path / "run.pvd", 1)
    assert set(contents(tmp_path)) == {"mine.vtu", "run_0001.vtu", "run.pvd", "run_0000.vtu"}


def test_a_vtu_file_holds_one_time(tmp_path):
    u = solution(domains.interval())
    with pytest.warns(UserWarning, match="holds one time") as caught:
        assert u.write_vtk(tmp_path / "u.vtu") == tmp_path / "u.vtu.pvd"
    assert caught[0].filename == __file__ and len(contents(tmp_path)) == 4
    assert u.write_vtk(tmp_path / "u.vtu", 2) == tmp_path / "u.vtu.pvd"
    assert set(contents(tmp_path)) == {"u.vtu", "u.vtu.pvd"}
    mesh = meshio.read(tmp_path / "u.vtu")
    assert np.allclose(mesh.point_data["u"], exact(mesh.points.T, 2))


def test_meshio_reads_the_flux_and_the_regions(tmp_path):
    solution(domains.blocks({"a<b": [(0, 1)], "$c$": [(1, 2)]})).write_vtk(tmp_path / "u.vtu", 1)
    mesh = meshio.read(tmp_path / "u.vtu")
    x = mesh.points[mesh.cells[0].data].mean(axis=1)
    assert np.allclose(mesh.cell_data["heat_flux"][0], -2 * x)
    assert (mesh.cell_data["region"][0] == (x[:, 0] > 1)).all()
    assert mesh.field_data == {"region 0: a<b": 0, "region 1: $c$": 1}
