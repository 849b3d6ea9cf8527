"""Interfaces that files declare, and real files that need them."""

import json
import os
import re
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from stops import GeometryError, HeatProblem, SplineSpace, read_geometry

FOLDER = os.environ.get("STOPS_GEOMETRY")
ANSWERS = Path(FOLDER or "", "rough", "expected.json")
ROUGH = json.loads(ANSWERS.read_text()) if FOLDER and ANSWERS.exists() else {}


def corners(box):
    """A row for each coordinate, with the first direction running fastest."""
    return np.array([each.ravel("F") for each in np.meshgrid(*box, indexing="ij")])


def words(numbers):
    return " ".join(map(str, np.ravel(numbers)))


def geopdes(boxes, *interfaces):
    d = len(boxes[0])
    lines = ["# nurbs mesh v.2.1", f"{d} {d} {len(boxes)} {len(interfaces)} 0"]
    for box in boxes:
        lines += ["PATCH", "1 " * d, "2 " * d, *["0 0 1 1"] * d]
        lines += [*map(words, corners(box)), "1 " * 2**d]
    for interface in interfaces:
        lines += ["INTERFACE", *interface.split(",")]
    return "\n".join(lines)


def gismo(boxes, interfaces):
    d = len(boxes[0])
    bases = '<Basis><KnotVector degree="1">0 0 1 1</KnotVector></Basis>' * d
    patches = "".join(
        f'<Geometry type="TensorBSpline{d}" id="{10 + i}"><Basis>{bases}</Basis>'
        f'<coefs geoDim="{d}">{words(corners(box).T)}</coefs></Geometry>'
        for i, box in enumerate(boxes)
    )
    return (
        f'<xml>{patches}<MultiPatch><patches type="id_range">10 {9 + len(boxes)}</patches>'
        f"<interfaces>{interfaces}</interfaces></MultiPatch></xml>"
    )


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "part").write_text(text)
        return read_geometry(tmp_path / "part", **options)

    return read


def pair(gap, d=2):
    return [[(0, 1), *[(0, 1)] * (d - 1)], [(1 + gap, 2), *[(0, 1)] * (d - 1)]]


WRITERS = {
    "geopdes 1D": lambda gap: geopdes(pair(gap, 1), "1 2,2 1"),
    "geopdes 2D": lambda gap: geopdes(pair(gap), "2 1,1 2,1"),
    "geopdes 3D": lambda gap: geopdes(pair(gap, 3), "1 2,2 1,1 1 1"),
    "gismo": lambda gap: gismo(pair(gap), "10 2 11 1 0 1 1 1"),
    "gismo, listed twice": lambda gap: gismo(pair(gap), "10 2 11 1 0 1 1 1  11 1 10 2 0 1 1 1"),
    "gismo, by position": lambda gap: gismo(pair(gap), "0 2 1 1 0 1 1 1"),
    "gismo, old": lambda gap: gismo(pair(gap, 3), "10 2 11 1 1 1 1"),
}


@pytest.mark.parametrize("gap", [4e-3, -4e-3, 3e-5])
@pytest.mark.parametrize("kind", WRITERS)
def test_a_declared_interface_is_glued_across_a_gap(read, kind, gap):
    domain = read(WRITERS[kind](gap))
    (interface,) = domain.interfaces
    assert interface.sides == ((0, 1), (1, 0)) and not interface.periodic


def test_points_in_a_gap_are_found_but_none_beyond_the_boundary(read):
    space = SplineSpace(read(WRITERS["gismo"](8e-3)), 1)
    height = space.field(space.project(lambda x: x[1]))
    assert np.allclose(height([[1.001, 1.004, 1.007], [0, 0.3, 1]]), [0, 0.3, 1])
    for outside in [(1.004, 1.002), (0.5, -1e-4), (2.001, 0.5)]:
        with pytest.raises(ValueError, match="outside"):
            height(outside)


def test_new_domains_keep_a_declared_interface(read):
    domain = read(WRITERS["gismo"](4e-3)).named(left=(0, 0)).with_regions(first=0)
    solid = domain.rotated(1).scaled([5, 1]).extruded(1)
    assert len(solid.translated([0, 0, 3]).joined(solid).interfaces) == 2


def test_a_tolerance_glues_what_is_not_declared(read):
    text = geopdes(pair(4e-3))
    apart, glued = read(text), read(text, tolerance=5e-3)
    assert (len(apart.interfaces), len(glued.interfaces)) == (0, 1)
    assert not apart.equals(glued)
    with pytest.raises(ValueError, match="tolerance must be positive"):
        read(text, tolerance=-1)


CUBE = [[(0, 1)] * 3]


@pytest.mark.parametrize(
    ("text", "axes", "flips"),
    [
        (gismo(CUBE, "10 2 10 1 0 1 2 1 1 1"), (0, 1), (False, False)),
        (gismo(CUBE, "10 2 10 1 1"), (0, 1), (False, False)),
        (gismo(CUBE, "10 1 10 2 0 2 1 1 0 1"), (1, 0), (True, False)),
        (geopdes(CUBE, "1 1,1 2,-1 -1 1"), (1, 0), (True, False)),
        (geopdes(CUBE, "1 2,1 1,-1 -1 1"), (1, 0), (False, True)),
    ],
)
def test_a_periodic_pair_has_the_declared_orientation(read, text, axes, flips):
    assert read(text).interfaces == (((0, 0), (0, 1), axes, flips, True),)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (geopdes([[(0, 1), (0, 2)]], "1 1,1 3,1"), "no shifted or turned copies"),
        (geopdes([[(0, 1), (0, 2)]], "1 1,1 2,-1"), "declared orientation"),
        (geopdes(pair(0), "1 2,2 2,1"), "is glued to side 0 of patch 1"),
        (geopdes(pair(0), "1 1,1 1,1"), "one side twice"),
        (geopdes([[(0, 1), (0, 1)], [(1, 2), (0.5, 1.5)]], "1 2,2 1,1"), "T-junction"),
    ],
)
def test_what_cannot_be_honoured_is_refused(read, text, cause):
    with pytest.raises(GeometryError, match=cause):
        read(text)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*folded locally")
@pytest.mark.parametrize("kind", WRITERS)
def test_damaged_declarations_give_a_domain_or_a_geometry_error(read, kind):
    rng = np.random.default_rng(0)
    parts = re.split(r'([\s"<>]+)', WRITERS[kind](4e-3))
    junk = ["", "-1", "0", "1", "2", "3", "6", "11", "1.004", "1e40", "1e-320", "nan"]
    for _ in range(int(os.environ.get("STOPS_FUZZ", 200))):
        mutant = np.array(parts, object)
        anywhere = rng.integers(len(parts) // 2)
        near_the_end = len(parts) // 2 - rng.integers(16)
        mutant[[2 * anywhere, 2 * near_the_end]] = rng.choice(junk, 2)
        with suppress(GeometryError):
            assert 0 < read("".join(mutant)).measure < np.inf


@pytest.mark.slow
@pytest.mark.parametrize("name", ROUGH)
def test_rough_files(geometry, name):
    expected = ROUGH[name]
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        domain = read_geometry(geometry / "rough" / name)
    assert time.process_time() - start < 3
    assert len(caught) == ("no Gauss point" in expected["note"])
    assert (domain.dim, len(domain.patches)) == (expected["dim"], expected["patches"])
    assert len(domain.interfaces) == expected.get("interfaces", len(domain.interfaces))
    assert domain.measure == pytest.approx(expected["measure"], rel=1e-3)

    # All the heat enters one patch, and must reach the others through the interfaces.
    conductivity = 1e3 * domain.measure ** (2 / domain.dim)
    space = SplineSpace(domain, 2, refine=0)
    problem = HeatProblem(space, 10, conductivity=conductivity, source={0: 1})
    u = problem.solve()
    heated = space.quadrature(0).weights.sum()
    assert u.integral(10) == pytest.approx(10 * heated, rel=1e-3)
    middle = domain.patches[-1].at(np.full((domain.dim, 1), 0.5)).x[:, 0]
    assert u(middle, 10) == pytest.approx(10 * heated / domain.measure, rel=0.05)
