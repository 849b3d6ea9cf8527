"""A file that is not what ``save`` wrote is refused with the cause, and takes little memory."""

import copy
import io
import tracemalloc
import zipfile
from functools import cache

import numpy as np
import pytest

from stops import load
from stops.meshes.geometry.grid import Grid
from stops.spaces.geometry import reference_cell
from tests.saving.cases import manifest_of, members_of, numbers_of, pack
from tests.stored.write_solutions import CASES, path_of

MOST_BYTES = 20e6
ODD = [None, True, -1, 0, 1, 2, 3, 25, 199, 10**9, 10**400, 0.5, 1e-9, 1e300, float("nan")]
ODD += ["", "0", "7", "steady", "mesh", [], [0], {}]
GONE = object()


def changed(manifest, place, value):
    manifest = copy.deepcopy(manifest)
    holder = manifest
    for key in place[:-1]:
        holder = holder[key]
    if value is GONE:
        del holder[place[-1]]
    else:
        holder[place[-1]] = value
    return manifest


def places_in(value, place=()):
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, item in items:
        yield (*place, key)
        if isinstance(item, dict | list):
            yield from places_in(item, (*place, key))


def assert_refused(path, cause):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause) as caught:
            load(path)
        assert tracemalloc.get_traced_memory()[1] < MOST_BYTES
    finally:
        tracemalloc.stop()
    assert str(caught.value).startswith(str(path))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The path of a stored file of version 1, or of the same solution in version 2."""
    folder = tmp_path_factory.mktemp("version_2")
    return cache(
        lambda name, version: (
            path_of(name) if version == 1 else load(path_of(name)).save(folder / name)
        )
    )


def as_npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def test_foreign_and_truncated_files(tmp_path):
    path = tmp_path / "file"
    whole = path_of("steady").read_bytes()
    for data, cause in {
        b"": "empty",
        b"x,u\n0,1\n": "no saved solution",
        as_npy(np.ones(3)): "no saved solution",
        whole[:2]: "truncated",
        whole[: len(whole) // 2]: "truncated",
        whole[:-1]: "truncated",
    }.items():
        path.write_bytes(data)
        assert_refused(path, cause)
    assert_refused(pack(path, {"u.npy": as_npy(np.ones(3))}), "has no manifest.json")
    assert_refused(pack(path, {}, {"name": "a web app"}), "another format")
    assert_refused(pack(path, {"manifest.json": "[" * 10**5}), "manifest.json cannot be read")
    assert_refused(pack(path, {}, {"format": "stops solution", "version": 3}), "3.*newer.*upgrade")
    with pytest.raises(FileNotFoundError):
        load(tmp_path / "absent")


def test_arrays_that_are_not_what_they_declare(stored, tmp_path):
    members = members_of(stored("steady", 2))
    for array, cause in {
        as_npy(np.ones(1)).replace(b"(1,), }  ", b"(100,), }"): "0.npy cannot be read",
        as_npy(np.ones(2)).replace(b"(2,)", b"(1,)"): "more numbers than it declares",
        as_npy(np.array([print], object)): "allow_pickle",
        as_npy(np.ones(1, complex)): "of type complex",
        as_npy(np.ones(1)).replace(b"}", b"("): "0.npy cannot be read",
        as_npy(np.ones((2, 2))): "must have the shape",
    }.items():
        assert_refused(pack(tmp_path / "u", members | {"0.npy": array}), cause)
    zeros = members | {"0.npy": as_npy(np.zeros(4 * 10**6))}
    assert_refused(pack(tmp_path / "u", zeros, compression=zipfile.ZIP_DEFLATED), "compressed")


U = ("fields", "u")


@pytest.mark.parametrize(
    ("name", "version", "place", "value", "cause"),
    [
        ("steady", 2, ("spaces", 0, "made_by", "refine", 0), 24, "far more than the 8 DOFs"),
        ("steady", 2, ("spaces", 0, "made_by", "halved"), 24, "far more"),
        ("steady", 2, ("spaces", 0, "made_by", "element_size"), 1e-7, "far more"),
        ("steady", 2, ("spaces", 0, "degree"), 10**6, r"spaces\[0\].degree must be a whole"),
        ("steady", 2, ("schemes", 0, "degree"), 10**6, "from 0 to 10"),
        ("steady", 2, (*U, "unknowns", "values"), "0", r"must have the shape \(6,\)"),
        ("steady", 2, (*U, "residuals"), "absent", "the name of an array"),
        ("steady", 2, (*U, "runs", 0, "slabs"), 10**12, "must have 1 slabs"),
        ("steady", 2, ("fields",), {}, "must have one field"),
        ("factored", 2, (*U, "plan", "method"), "steady", "one slab of degree 0"),
        ("tetrahedra", 2, ("spaces", 0, "refine"), 6, "fewer rows than there are refined cells"),
        ("steady", 1, ("residuals", "shape"), [10**12], "declares more"),
        ("steady", 1, ("ledgers",), GONE, "lacks 'ledgers'"),
        ("factored", 1, ("method",), "steady", "one slab of degree 0"),
        ("mesh", 1, ("ledgers", 1, "handovers"), [], "lacks the space before it"),
        ("mesh", 1, ("ledgers", 0, "capacities", 0, "points"), 200, "one for each Gauss point"),
    ],
)
def test_values_that_contradict_the_rest(stored, name, version, place, value, cause, tmp_path):
    path = stored(name, version)
    manifest = changed(manifest_of(path), place, value)
    assert_refused(pack(tmp_path / "u", members_of(path), manifest), cause)


def test_another_order_of_gauss_points_is_noticed(monkeypatch):
    rule = reference_cell.Simplex.rule

    def backward(shape, points):
        return reference_cell.Rule(*(each[::-1] for each in rule(shape, points)))

    monkeypatch.setattr(reference_cell.Simplex, "rule", backward)
    with pytest.raises(ValueError, match="landmarks differs"):
        load(path_of("mesh"))


@pytest.mark.slow
def test_another_order_of_facets_is_noticed(monkeypatch):
    outer = Grid.outer_facets
    monkeypatch.setattr(Grid, "outer_facets", lambda grid: outer(grid).at(slice(None, None, -1)))
    with pytest.raises(ValueError, match="sides differs"):
        load(path_of("hexahedra"))


@pytest.mark.slow
def test_changed_bytes_are_refused_or_change_nothing(stored, tmp_path):
    rng = np.random.default_rng(0)
    whole = stored("steady", 2).read_bytes()
    wanted = numbers_of(load(stored("steady", 2)))
    starts = [i for i in range(len(whole)) if whole.startswith((b"PK", b"\x93NUMPY"), i)]
    headers = [
        min(start + step, len(whole) - 1) for start in starts[::9] for step in range(0, 70, 2)
    ]
    path = tmp_path / "u"
    for place in [*headers, *rng.integers(len(whole), size=100)]:
        data = bytearray(whole)
        data[place] ^= rng.integers(1, 256)
        path.write_bytes(data)
        try:
            u = load(path)
        except ValueError:
            continue
        assert np.array_equal(numbers_of(u), wanted)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", CASES)
def test_changed_values_are_refused_or_give_a_working_solution(stored, name, version, tmp_path):
    """The checksums are right here, so another finite number may go unnoticed."""
    rng = np.random.default_rng(0)
    members = members_of(stored(name, version))
    manifest = manifest_of(stored(name, version))
    places = list(places_in(manifest))
    values = [*ODD, GONE]
    for _ in range(20):
        place = places[rng.integers(len(places))]
        value = values[rng.integers(len(values))]
        try:
            u = load(pack(tmp_path / "u", members, changed(manifest, place, value)))
        except ValueError as error:
            assert "damaged" in str(error) or place[0] in ("format", "version")
            continue
        u.save(tmp_path / "again")
        u.heat_flow(*([] if hasattr(u, "t") else [u.breaks[-1]]))
