"""What a plain ``savefig`` shows: all texts whole and apart, and no artefacts."""

import io
from itertools import combinations

import numpy as np
import pytest

from stops import SplineSpace, domains
from tests.output.parts import boxes, field

plt = pytest.importorskip("matplotlib.pyplot")
slow = pytest.mark.slow

ODD = ["a $x_$ b", "<&>", "_under"]
LAYERS = {
    "copper": [(0, 0.02), (0, 0.003)],
    **{name: [(0, 0.02), (0.003 + i * 5e-5, 0.003 + (i + 1) * 5e-5)] for i, name in enumerate(ODD)},
}


def drawn_texts(figure, monkeypatch):
    """Each text that a plain ``savefig`` draws, with its box."""
    drawn = {}
    original = plt.Text.draw

    def recording(text, renderer):
        original(text, renderer)
        if text.get_visible() and text.get_text():
            drawn[text] = plt.Text.get_window_extent(text, renderer).frozen()

    with monkeypatch.context() as patch:
        patch.setattr(plt.Text, "draw", recording)
        patch.setattr(figure.canvas, "print_png", clearing(figure.canvas.print_png, drawn))
        figure.savefig(io.BytesIO())
    return [(text.get_text(), box) for text, box in drawn.items()]


def clearing(print_png, drawn):
    """Only the last drawing counts; those before it are the layout's trials."""

    def cleared(*arguments, **options):
        drawn.clear()
        return print_png(*arguments)

    return cleared


@pytest.fixture
def legible(monkeypatch):
    """Checks a figure, and gives its texts."""

    def check(figure):
        texts = drawn_texts(figure, monkeypatch)
        for text, box in texts:
            assert (box.min >= 0).all() and (box.max <= figure.bbox.max).all(), text
        for (first, one), (second, other) in combinations(texts, 2):
            assert not one.padded(-0.5).overlaps(other), (first, second)
        return {text for text, _ in texts}

    return check


def ramp(domain):
    return field(SplineSpace(domain, 2), lambda x: 1000 + 1e4 * x.sum(axis=0))


@slow
def test_the_manuals_ring_keeps_its_labels(legible):
    ax = ramp(domains.annulus(0.03, 0.05)).plot(label="temperature in °C")
    ax.set_title("t = 10")
    assert {"temperature in °C", "t = 10", "x", "y"} <= legible(ax.figure)


@slow
@pytest.mark.parametrize(
    "sides",
    [
        (0.1, 0.002),
        (0.0002, 0.01),
        (1, 0.0005),
        (0.00123, 0.001),
        (0.1, 0.002, 0.002),
        (0.1, 0.05, 0.0005),
        (0.001, 0.001, 0.05),
    ],
)
def test_parts_of_any_shape(legible, sides):
    domain = domains.blocks({"part": [(0, side) for side in sides]})
    ax = ramp(domain).plot(label=ODD[0], levels=6 if len(sides) == 2 else None)
    assert {ODD[0], *(text.get_text() for text in ax.texts)} <= legible(ax.figure)
    assert {"part", "0", "xmin"} <= legible(domain.plot().figure)


@slow
@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("columns", [1, 2])
def test_the_callers_axes_make_room_and_leave_the_others(legible, layout, columns):
    figure, axes = plt.subplots(1, columns, squeeze=False, layout=layout, figsize=(7, 5))
    last = axes[0, -1].get_position().bounds
    for ax in axes[0]:
        assert axes[0, -1].get_position().bounds == last
        ramp(domains.rectangle(0.05, 0.04)).plot(ax=ax, label="temperature in °C")
    legible(figure)
    assert (figure.get_layout_engine() is None) == (layout is None)
    assert all(ax.get_in_layout() for ax in axes[0]) and tuple(figure.get_size_inches()) == (7, 5)


@slow
def test_the_callers_3d_axes_in_their_own_view(legible):
    plate = domains.box(0.03, 0.02, 0.005)
    for plot in (plate.plot, ramp(plate).plot):
        legible(plot(ax=plt.figure().add_subplot(projection="3d")).figure)


@slow
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_thin_layers_show_all_their_names_as_text(kind, legible, dim):
    layers = {name: [(0, 0.01), *box][-dim:] for name, box in LAYERS.items()}
    domain = boxes(kind, layers).named(**{"_$a_$": "xmax"})
    numbers = set("0123") if kind.name == "splines" else set()
    ax = domain.plot()
    if dim == 1 and numbers:  # a rod has no room for the numbers of thin layers
        ax.set_xlim(0.0029, 0.0032)
        ax.texts[0].remove()  # which is now outside, and clipped
        numbers.discard("0")
    assert {*layers, *numbers, "xmax, _$a_$"} <= legible(ax.figure)
    assert set(layers) <= legible(kind.space(domain, 2, refine=1).plot().figure)


@slow
def test_many_regions_and_boundaries(legible):
    parts = {f"part {i}{j}": [(i, i + 1), (j, j + 1)] for i in range(6) for j in range(3)}
    sides = {f"a rather long name {patch}": (patch, 2) for patch in range(0, 18, 3)}
    assert {*parts, *sides} <= legible(domains.blocks(parts).named(**sides).plot().figure)


@slow
def test_the_legend_lists_as_many_regions_as_can_be_told_apart():
    rod = domains.blocks({f"part {i}": [(i, i + 1)] for i in range(63)})
    legend = SplineSpace(rod, 1).plot().get_legend()
    keys = {(key.get_marker(), key.get_color()) for key in legend.legend_handles[:-1]}
    assert len(keys) == 60 and legend.texts[-1].get_text() == "and 3 more"


@slow
def test_a_region_is_marked_in_sight_or_else_within():
    cube = [(0, 1), (0, 1)]
    covered = {"top": [(-9, 9), (-9, 9), (1, 2)], "under": [*cube, (0, 1)]}
    ax = SplineSpace(domains.blocks(covered), 1).plot()
    on_top, on_under = (np.ravel(marker.get_data_3d()) for marker in ax.lines)
    assert on_top[2] == pytest.approx(2) and on_under == pytest.approx([0.5] * 3)


@slow
def test_a_space_shows_its_curved_elements():
    lines = SplineSpace(domains.annulus(1, 2), 2, refine=1).plot().lines[0].get_xydata()
    length = np.nansum(np.linalg.norm(np.diff(lines, axis=0), axis=1))
    assert length == pytest.approx(2 * np.pi * (1 + 1.5 + 2) + 8, rel=1e-3)


def test_a_space_shows_the_refined_elements(kind):
    ends = kind.space(kind.interval(), 2, refine=2).plot().lines[0].get_xdata()
    assert np.sort(ends[~np.isnan(ends)]) == pytest.approx(np.linspace(0, 1, 5))


def pixels(ax):
    ax.figure.canvas.draw()
    return np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, 0].astype(float)


@slow
def test_seams_between_patches_do_not_show():
    """The function varies along the seam at ``x = 1`` alone, so the rows must be even across it."""
    left = domains.rectangle()
    both = left.joined(left.rotated(np.pi).translated([2, 1]))
    ax = field(SplineSpace(both, 1), lambda x: x[1]).plot(cmap="gray", vmin=0.4, vmax=0.6)
    image = pixels(ax)
    (x0, y0), (x1, y1) = ax.transData.transform([(0.5, 0.45), (1.5, 0.55)]).astype(int)
    on_left, on_right = np.array_split(image[y0:y1, x0:x1], 2, axis=1)
    assert abs(on_left.mean() - on_right.mean()) < 1


@slow
def test_the_back_of_a_thin_plate_stays_hidden(kind):
    u = field(kind.space(kind.box(1, 1, 1e-3), 1), lambda x: 1e3 * x[2])
    ax = u.plot(cmap="gray", colorbar=False)
    for elevation, expected in [(25, 255), (-25, 0)]:
        ax.view_init(elev=elevation, azim=35)
        image = pixels(ax)
        x, y = ax.transData.transform((0, 0)).astype(int)
        assert abs(image[y - 15 : y + 15, x - 15 : x + 15] - expected).max() <= 1
