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
    u, write, calls = solution(domains.rectangle()), meshio.Mesh.write, []
    u.write_vtk(tmp_path / "run.pvd")
    before = contents(tmp_path)

    def disk_fills_up(mesh, path, **options):
        calls.append(write(mesh, path, **options))
        if len(calls) == 2:
            raise OSError("no space left")

    monkeypatch.setattr(meshio.Mesh, "write", disk_fills_up)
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
