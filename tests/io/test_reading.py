import gzip
import json
import os
import re
import tracemalloc
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse.linalg as spla

from stops import Dirichlet, GeometryError, HeatProblem, SplineSpace, TimeSlabs, read_geometry
from tests.io.samples import G2, GISMO, GISMO_RARE, MEASURE, ONE_PATCH, SAMPLES, W

FOLDER = os.environ.get("STOPS_GEOMETRY")
EXPECTED = json.loads(Path(FOLDER, "expected.json").read_text()) if FOLDER else {}


@pytest.fixture
def read(tmp_path):
    def read(content, name="part.dat"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_geometry(tmp_path / name)

    return read


SAVED = {
    "plain": lambda text: text,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "tabs": lambda text: text.replace(" ", "\t"),
    "blank lines": lambda text: "\n" + text.replace("\n", " \n\n "),
    "accents": lambda text: text.replace("a ring", "un carré"),
    "latin-1": lambda text: text.replace("a ring", "un carré").encode("latin-1"),
    "fortran": lambda text: text.replace(str(W), "7.071067811865476D-01"),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("kind", SAMPLES)
def test_every_format_as_people_save_it(read, kind, saved):
    domain = read(SAVED[saved](SAMPLES[kind]), "PART.XML")
    assert domain.measure == pytest.approx(MEASURE) and len(domain.interfaces) == 1
    names = {} if kind == "g2" else {"inner": ((0, 0),), "foot": ((1, 2),)}
    numbers = dict(enumerate(names.values(), 1)) if "geopdes" in kind else {}
    assert domain.boundaries == names | numbers


@pytest.mark.parametrize("text", ONE_PATCH)
def test_a_single_geopdes_patch_has_its_sides_as_boundaries(read, text):
    assert read(text).boundaries == {side + 1: ((0, side),) for side in range(4)}


def smallest_eigenvalue(domain, refine):
    space = SplineSpace(domain, 3 if domain.dim < 3 else 2, refine=refine)
    problem = HeatProblem(space, TimeSlabs([0, 1], 1), boundary=Dirichlet(0))
    M, K = problem.mass.tosparse(), problem.stiffness.tosparse()
    if M.shape[0] < 20:
        return la.eigvalsh(K.toarray(), M.toarray())[0]
    return spla.eigsh(K, 1, M, sigma=0, tol=1e-10)[0][0]


@pytest.mark.parametrize("name", [name for name in EXPECTED if EXPECTED[name]["expect"] == "solve"])
def test_real_files(geometry, name):
    domain, expected = read_geometry(geometry / name), EXPECTED[name]
    for key in ("patches", "interfaces", "boundary_sides"):
        assert len(getattr(domain, key)) == expected[key]
    assert domain.dim == expected["dim"]
    assert domain.measure == pytest.approx(expected["measure"], rel=1e-6)
    if "lambda1" in expected:
        refine = 1 if domain.dim == 3 else 2
        coarse, fine = (
            abs(smallest_eigenvalue(domain, r) / expected["lambda1"] - 1)
            for r in (refine, refine + 1)
        )
        assert fine < max(coarse / 2, 1e-6) and fine < 2e-3


CAUSES = [
    "analytic",
    "curved surface",
    "folded",
    "T-junction",
    "no geometry",
    "hierarchical",
    "trimmed",
    "non-conforming",
]


@pytest.mark.parametrize(
    "name", [name for name in EXPECTED if EXPECTED[name]["expect"] == "refuse"]
)
def test_real_files_that_are_refused(geometry, name):
    (cause,) = (cause for cause in CAUSES if cause in EXPECTED[name]["reason"])
    with pytest.raises(GeometryError, match=f"{Path(name).name}: .*{cause}"):
        read_geometry(geometry / name)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no geometry"),
        (b"\x89PNG\x00\xff", "no geometry"),
        ("<xml/>", "no geometry"),
        ("<xml><TrimSurface/></xml>", "trimmed"),
        ("<xml>", "malformed"),
        ('<!DOCTYPE x [<!ENTITY a "b">]><xml>&a;</xml>', "entities"),
        (GISMO.replace("TensorNurbs2", "THBSpline2"), "hierarchical"),
        (GISMO.replace('"id_index">5 3', '"id_range">3 1000000000'), "id 4"),
        (GISMO.replace("0 2 0<", "0 2 1<"), "curved surface"),
        (GISMO.replace("B64Float64", "B64Int8"), "format"),
        (GISMO_RARE.replace('csize="2"', 'csize="1000000000"'), "csize"),
        (GISMO.replace("5 3 3 4 0", "5 3 9 4 0"), "declared interfaces"),
        (SAMPLES["geopdes 2.1"].replace("1 3\n2 4", "1 3\n3 4"), "patch 3 and side 4"),
        pytest.param(
            gzip.compress(GISMO.encode())[:-20], "compressed file is damaged", id="cut gzip"
        ),
        (G2.replace("200 1 0 0", "260 1 0 0"), "class 260"),
        (G2.replace("3 3\n", "1000000000 3\n"), "1,000,000,003 numbers"),
        (ONE_PATCH[0].replace("2 3\n", "2 1000000000\n"), "1,000,000,003 numbers"),
        (ONE_PATCH[0].replace("2 1\n", "2 1000000000 0\n"), "ends before"),
        (ONE_PATCH[0].replace(str(W), "0,707"), "'0,707' is not a number"),
    ],
)
def test_bad_files_are_refused_without_allocation(read, content, cause):
    tracemalloc.start()
    with pytest.raises(GeometryError, match=f"part.dat: .*{cause}"):
        read(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_the_size_limit(tmp_path):
    with (tmp_path / "huge.g2").open("wb") as file:
        file.truncate(64 * 2**20 + 1)
    with pytest.raises(GeometryError, match="64 MiB"):
        read_geometry(tmp_path / "huge.g2")


@pytest.mark.slow
def test_the_size_limit_after_decompression(read):
    with pytest.raises(GeometryError, match=r"decompressed file is larger .* 64 MiB"):
        read(gzip.compress(bytes(2**24)) * 1000)


def test_damaged_compressed_files(read):
    rng, data = np.random.default_rng(0), gzip.compress(GISMO.encode(), mtime=0)
    for _ in range(60):
        mutant = bytearray(data)
        mutant[rng.integers(len(data))] = rng.integers(256)
        with suppress(GeometryError):
            assert read(bytes(mutant)).measure == pytest.approx(MEASURE)
        with pytest.raises(GeometryError):
            read(data[: rng.integers(len(data))])


def test_gismo_bases_count_in_the_order_of_the_document(read):
    swapped = re.sub(r'index="(\d)"', lambda found: f'index="{1 - int(found[1])}"', GISMO)
    assert read(swapped).equals(read(GISMO))


def test_flat_surfaces_in_space(read):
    surface = "200 1 0 0  3 0  2 2 0 0 1 1  2 2 0 0 1 1  0 0 {}  2 0 {}  0 1 {}  2 1 {}"
    assert read(surface.format(7, 7, 7, 7)).measure == pytest.approx(2)
    with pytest.raises(GeometryError, match=r"flat but tilted .*\(-0.6, 0, 0.8\)") as caught:
        read(surface.format(0, 1.5, 0, 1.5))
    assert "curved" not in str(caught.value)


JUNK = [
    "",
    "0",
    "1",
    "2",
    "3",
    "-1",
    "0.5",
    "1e308",
    "1e-320",
    "1e40",
    "nan",
    "inf",
    "1/0",
    "x",
    "<",
    "\n",
    "99999999999",
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*folded locally")
@pytest.mark.parametrize("kind", SAMPLES)
def test_damaged_files_give_a_domain_or_a_geometry_error(read, kind):
    rng, text, survivors = np.random.default_rng(0), SAMPLES[kind], 0
    words = re.split(r'([\s"<>]+)', text)
    for _ in range(int(os.environ.get("STOPS_FUZZ", 150))):
        mutant = np.array(words, object)
        mutant[2 * rng.integers(len(words) // 2, size=2)] = rng.choice(JUNK, 2)
        for damaged in ("".join(mutant), text[: rng.integers(len(text))]):
            with suppress(GeometryError):
                assert 0 < read(damaged).measure < np.inf
                survivors += 1
    assert survivors


def test_xml_is_read_in_the_encoding_that_it_declares(read):
    text = SAMPLES["gismo"].partition("?>")[2] or SAMPLES["gismo"]
    declared = '<?xml version="1.0" encoding="ISO-8859-2"?>' + text.replace("inner", "wewnętrzna")
    assert "wewnętrzna" in read(declared.encode("iso-8859-2"), "part.xml").boundaries
