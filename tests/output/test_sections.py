"""Sections and isotherms, measured on what Matplotlib was given."""

import numpy as np
import pytest

from stops import HeatProblem, MeshSpace, SplineSpace, TimeSlabs, domains
from tests.meshes.shapes import ball_mesh, distorted, mapped_mesh
from tests.output.parts import boxes, fichera, field, wall_with_contact

plt = pytest.importorskip("matplotlib.pyplot")
slow = pytest.mark.slow


@pytest.fixture(autouse=True)
def painted(monkeypatch):
    """The triangles ``(n, 3, 2)`` of the last map, and the values ``(n, 3)`` at their corners."""
    last = {}
    original = plt.Axes.tripcolor

    def recording(ax, x, y, values, *, triangles, **options):
        last.update(corners=np.column_stack([x, y])[triangles], values=values[triangles])
        return original(ax, x, y, values, triangles=triangles, **options)

    monkeypatch.setattr(plt.Axes, "tripcolor", recording)
    return last


def area(painted):
    return abs(np.linalg.det(painted["corners"][:, 1:] - painted["corners"][:, :1])).sum() / 2


def outline_length(ax):
    return np.nansum(np.linalg.norm(np.diff(ax.lines[0].get_xydata(), axis=0), axis=1))


def isotherms(ax):
    """The segments ``(n, 2, 2)`` of each level that occurs."""
    found = {}
    for contours in ax.collections[1:]:
        for level, path in zip(contours.levels, contours.get_paths(), strict=True):
            if len(path):
                segments = np.stack([path.vertices[:-1], path.vertices[1:]], axis=1)
                found[level] = segments[path.codes[1:] != path.MOVETO]
    return found


def length(segments):
    return np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum()


@pytest.mark.slow
def test_isotherms_are_circles_with_their_labels_on_them(kind):
    square = kind.rectangle(2, 2)
    u = field(kind.space(square, 2, refine=1), lambda x: ((x - 1) ** 2).sum(axis=0))
    ax = u.plot(levels=[0.81, 0.25, 7])
    found = isotherms(ax)
    assert list(found) == [0.25, 0.81]
    for level, segments in found.items():
        assert np.linalg.norm(segments - 1, axis=-1) == pytest.approx(level**0.5, abs=1e-3)
        assert length(segments) == pytest.approx(2 * np.pi * level**0.5, rel=1e-3)
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.texts] == ["0.25", "0.81"]
    for text in ax.texts:
        centre = text.get_bbox_patch().get_window_extent().get_points().mean(axis=0)
        at_label = u(ax.transData.inverted().transform(centre))
        assert at_label == pytest.approx(float(text.get_text()), abs=0.02)


@slow
@pytest.mark.parametrize(
    ("levels", "base", "expected"),
    [
        (10, 20, range(30, 120, 10)),
        (1, 0, [50]),
        ([0, 100], 0, [0, 100]),
        ([], 0, []),
        ([1e6 + 1, 1e6 + 1.5], 1e6, [1e6 + 1, 1e6 + 1.5]),
    ],
)
def test_levels(levels, base, expected):
    space = SplineSpace(domains.rectangle(), 1)
    found = isotherms(space.field(base + np.array([0, 0, 100, 100])).plot(levels=levels))
    assert list(found) == pytest.approx(list(expected), rel=1e-14)
    assert [length(segments) for segments in found.values()] == pytest.approx([1] * len(found))


@slow
def test_a_constant_has_no_isotherms():
    assert not isotherms(field(SplineSpace(domains.disk(), 2), 20).plot(levels=5))


@slow
@pytest.mark.parametrize(
    ("z", "expected", "outlines"), [(-1, 4, 12), (0, 4, 12), (0.3, 3, 10), (1, 3, 10)]
)
def test_planes_in_faces_steps_and_nodes(kind, painted, z, expected, outlines):
    u = field(kind.space(fichera(kind), 1, refine=1), lambda x: x[0] + 2 * x[1] + 4 * x[2])
    ax = u.plot(plane=("z", z))
    assert area(painted) == pytest.approx(expected)
    assert outline_length(ax) == pytest.approx(outlines)
    assert abs(painted["values"] - painted["corners"] @ [1, 2] - 4 * z).max() < 1e-7
    assert ax.get_aspect() == 1 and ax.get_ylabel() == "y" and f"z = {z}" in ax.get_xlabel()


@slow
def test_holes_stay_blank_and_seams_get_no_outline(painted):
    pipe = domains.annulus(1, 2).extruded(3).scaled([1, -1, 1])
    u = field(SplineSpace(pipe, 2), 1)
    assert outline_length(u.plot(plane=("z", 1))) == pytest.approx(6 * np.pi, rel=1e-3)
    assert area(painted) == pytest.approx(3 * np.pi, rel=1e-3)
    u.plot(plane=("x", 0.6))
    assert area(painted) == pytest.approx(6 * (3.64**0.5 - 0.8), rel=1e-3)


@slow
@pytest.mark.parametrize("shape", ["tetra10", "hexahedron27"])
def test_curved_cells_are_cut(painted, shape):
    field(MeshSpace(ball_mesh(shape, 2), 1), 1).plot(plane=("y", 0.6))
    assert area(painted) == pytest.approx(0.64 * np.pi, rel=0.02)
    u = field(MeshSpace(mapped_mesh(shape, 2, distorted), 2), lambda x: x[2])
    ax = u.plot(plane=("x", 0.5), levels=[0.3])
    assert (area(painted), outline_length(ax)) == pytest.approx((1, 4))
    assert length(isotherms(ax)[0.3]) == pytest.approx(1)


@slow
def test_a_thin_layer_keeps_its_two_faces(kind, painted):
    across = [(0, 1), (0, 1)]
    layers = {"base": [*across, (0, 1)], "film": [*across, (1, 1 + 1e-6)]}
    u = field(kind.space(boxes(kind, layers), 1), 1)
    for z in (1, 1 + 5e-7, 1 + 1e-6):
        u.plot(plane=("z", z))
        assert area(painted) == pytest.approx(1)


@slow
def test_a_face_is_found_in_single_precision(kind, painted):
    field(kind.space(kind.box(1, 1, float(np.float32(0.01))), 1), 1).plot(plane=("z", 0.01))
    assert area(painted) == pytest.approx(1)


@slow
@pytest.mark.parametrize("dim", [2, 3])
def test_a_contact_keeps_its_jump(kind, painted, dim):
    u = wall_with_contact(kind, dim)
    ax = u.plot(levels=[20, 35], plane=("y", 0.3) if dim == 3 else None)
    x = painted["corners"][..., 0]
    exact = np.where(x.mean(axis=1, keepdims=True) < 1, 40, 20) - 10 * x
    assert abs(painted["values"] - exact).max() < 1e-8 and list(isotherms(ax)) == [35]
    if dim == 3:
        u.plot(plane=("x", 1))
        assert area(painted) == pytest.approx(1) and np.allclose(painted["values"], 10)


@slow
def test_a_film_moves_its_isotherms_from_space_to_space(kind, tmp_path):
    plane = ("z", 0.5) if kind.name == "splines" else None
    domain = kind.rectangle() if plane is None else kind.box()
    spaces = [kind.space(domain, 1), kind.space(domain, 1, refine=1)]
    problem = HeatProblem(
        spaces, TimeSlabs([0, 1, 2], 1), conductivity=1e-12, source=0.25, initial=lambda x: x[0]
    )
    film = problem.solve().animate([0.5, 2], levels=[0.7], plane=plane)
    film.save(tmp_path / "film.gif", writer="pillow", dpi=30)
    ax = plt.gcf().axes[0]
    assert len(ax.collections) == 2 and len(ax.texts) == 1
    assert isotherms(ax)[0.7][..., 0] == pytest.approx(0.2)
    assert ax.collections[0].get_clim() == pytest.approx((0.125, 1.5))


@slow
def test_bad_options_are_refused_before_a_figure_opens(kind):
    rod, plate, solid = (
        field(kind.space(domain, 1), 1)
        for domain in (kind.interval(), kind.rectangle(), kind.box())
    )
    for u, options, error, message in [
        (solid, {"plane": ("y", 2)}, ValueError, "y = 2 misses .* from 0 to 1"),
        (solid, {"plane": ("y", np.nan)}, ValueError, "misses"),
        (solid, {"plane": ("r", 0)}, ValueError, "'x', 'y', 'z'"),
        (solid, {"plane": "y"}, TypeError, "an axis and a position"),
        (solid, {"plane": ("y", "0")}, TypeError, "number"),
        (solid, {"levels": 5}, ValueError, "plane="),
        (plate, {"plane": ("y", 0)}, ValueError, "is 2D"),
        (plate, {"levels": 0}, ValueError, "at least 1"),
        (plate, {"levels": True}, TypeError, "whole number"),
        (plate, {"levels": 0.5}, ValueError, "a count or a list"),
        (plate, {"levels": [np.nan]}, ValueError, "finite"),
        (rod, {"levels": 5}, ValueError, "curve"),
    ]:
        with pytest.raises(error, match=message):
            u.plot(**options)
    assert not plt.get_fignums()


@slow
def test_a_plane_through_a_gap_or_along_an_edge_is_refused():
    apart = domains.box().joined(domains.box().translated([2, 0, 0]))
    for domain, x in [(apart, 1.5), (domains.box().rotated(np.pi / 4), 0.5**0.5)]:
        with pytest.raises(ValueError, match="misses the domain, or only touches it"):
            field(SplineSpace(domain, 1), 1).plot(plane=("x", x))
