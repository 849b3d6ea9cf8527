"""A file that is not what ``save`` wrote is refused with the cause, and takes little memory."""

import copy
import io
import tracemalloc
import zipfile

import numpy as np
import pytest

from stops import load
from stops.meshes.geometry.grid import Grid
from stops.spaces.geometry import reference_cell
from tests.saving.cases import manifest_of, members_of, numbers_of, pack
from tests.stored.write_solutions import CASES, path_of

MOST_BYTES = 20e6
ODD = [None, True, -1, 0, 1, 2, 3, 25, 199, 10**9, 10**400, 0.5, 1e-9, 1e300, float("nan")]
ODD += ["", "steady", "mesh", [], [0], {}]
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
    assert_refused(pack(path, {}, {"format": "stops solution", "version": 2}), "2.*newer.*upgrade")
    with pytest.raises(FileNotFoundError):
        load(tmp_path / "absent")


@pytest.mark.slow
def test_pools_that_are_not_what_they_declare(tmp_path):
    members = members_of(path_of("steady"))
    vast = as_npy(np.ones(1)).replace(b"(1,), }" + b" " * 10, b"(10000000000,), }")
    for reals, cause in {
        vast: "declares 10,000,000,000 numbers",
        as_npy(np.array([print], object)): "not object",
        as_npy(np.ones((2, 2))): "must be flat",
        as_npy(np.ones(1)).replace(b"}", b"("): "header is not valid",
        as_npy(np.ones(1)): "more than the 1 reals",
    }.items():
        assert_refused(pack(tmp_path / "u", members | {"reals.npy": reals}), cause)
    zeros = members | {"reals.npy": as_npy(np.zeros(4 * 10**6))}
    assert_refused(pack(tmp_path / "u", zeros, compression=zipfile.ZIP_DEFLATED), "compressed")


@pytest.mark.parametrize(
    ("name", "place", "value", "cause"),
    [
        ("steady", ("spaces", 0, "made_by", "refine", 0), 24, "far more than the 8 functions"),
        ("steady", ("spaces", 0, "made_by", "halved"), 24, "far more"),
        ("steady", ("spaces", 0, "made_by", "element_size"), 1e-7, "far more"),
        ("steady", ("spaces", 0, "degree"), 10**6, r"spaces\[0\].degree must be a whole number"),
        ("steady", ("schemes", 0, "degree"), 10**6, "from 0 to 10"),
        ("steady", ("unknowns", "values", "shape"), [10**12], r"must have the shape \(6,\)"),
        ("steady", ("residuals", "shape"), [10**12], "declares more"),
        ("steady", ("ledgers",), GONE, "lacks 'ledgers'"),
        ("factored", ("method",), "steady", "one of degree 0"),
        ("tetrahedra", ("spaces", 0, "refine"), 6, "must have the shape"),
        ("mesh", ("ledgers", 1, "handovers"), [], "no handover"),
        ("mesh", ("ledgers", 0, "capacities", 0, "points"), 200, "one for each Gauss point"),
    ],
)
def test_values_that_contradict_the_rest(name, place, value, cause, tmp_path):
    manifest = changed(manifest_of(path_of(name)), place, value)
    assert_refused(pack(tmp_path / "u", members_of(path_of(name)), manifest), cause)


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
def test_changed_bytes_are_refused_or_change_nothing(tmp_path):
    rng = np.random.default_rng(0)
    whole = path_of("steady").read_bytes()
    wanted = numbers_of(load(path_of("steady")))
    starts = [i for i in range(len(whole)) if whole.startswith((b"PK", b"\x93NUMPY"), i)]
    headers = [min(start + step, len(whole) - 1) for start in starts for step in range(0, 70, 2)]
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
@pytest.mark.parametrize("name", CASES)
def test_changed_values_are_refused_or_give_a_working_solution(name, tmp_path):
    """The checksums are right here, so another finite number may go unnoticed."""
    rng = np.random.default_rng(0)
    members = members_of(path_of(name))
    manifest = manifest_of(path_of(name))
    places = list(places_in(manifest))
    values = [*ODD, GONE]
    for _ in range(40):
        place = places[rng.integers(len(places))]
        value = values[rng.integers(len(values))]
        try:
            u = load(pack(tmp_path / "u", members, changed(manifest, place, value)))
        except ValueError as error:
            assert "damaged" in str(error) or place[0] in ("format", "version")
            continue
        u.save(tmp_path / "again")
        u.heat_flow(*([] if hasattr(u, "t") else [u.breaks[-1]]))
