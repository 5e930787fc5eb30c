"""Saved files: round trips, atomic writes, and damage of every kind."""

import io
import json
import os
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from helpers import random_cliffords, random_hamiltonian, random_labels, random_vector
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import shadowlab as sl
from shadowlab.estimators.errors.exact import exact_error
from shadowlab.measurement.loading import saved_files
from shadowlab.measurement.loading.saved_files import load
from shadowlab.measurement.plan import Plan
from shadowlab.measurement.saving import writer
from shadowlab.measurement.saving.atomic import atomic_write
from shadowlab.measurement.saving.writer import save
from shadowlab.measurement.settings.pauli import PauliSettings
from shadowlab.measurement.shots import Shots
from shadowlab.measurement.weights import PlannedWeights
from shadowlab.operators.bits import from_labels, pack
from shadowlab.operators.files.text import FileFormatError


def content(item):
    """Everything that an object holds, in a form that == compares exactly."""
    if hasattr(item, "to_record"):
        return type(item), content(item.to_record())
    if isinstance(item, np.ndarray):
        return item.dtype, item.shape, item.tobytes()
    if isinstance(item, dict):
        return [(key, content(value)) for key, value in item.items()]
    return [content(value) for value in item] if isinstance(item, list) else repr(item)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("saved") / "data.shots"


@pytest.fixture(scope="module")
def data():
    plan = Plan.from_bases({"ZZ": 1.0, "XI": 0.5}, {"ZZ": 2, "XZ": 1})
    weights = PlannedWeights(
        np.array([0, 1, 0, 1]), np.array([0, 1, 2, 2]), np.array([1, 0.5, 0.1, -0.1]), *from_labels(["IZ"])
    )
    plan = replace(plan, weights=weights, estimator="planned")
    return Shots(plan, np.array([[1], [3], [2]], dtype=np.uint64), plan.counts)


values = st.recursive(
    st.one_of(st.none(), st.booleans(), st.integers(), st.floats(), st.text(max_size=5))
    | arrays.arrays(
        st.sampled_from(["?", "i1", "u8", "f8", "c16", "U2"]), arrays.array_shapes(min_dims=0, min_side=0)
    ),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["array", "kind", "fields", "dict", "float", "é"]), inner)
    ),
    max_leaves=6,
)


@given(st.integers(0, 10**6), st.sampled_from([2, 5, 64, 65, 130]), st.booleans(), values)
def test_round_trip(path, seed, width, clifford, value):
    rng = np.random.default_rng(seed)
    settings = PauliSettings.from_labels(random_labels(rng, 4, width))
    settings = random_cliffords(rng, 4, width) if clifford else settings
    plan = Plan(random_hamiltonian(rng, 5, width), settings, rng.integers(9, size=4), info={"value": value})
    counts = rng.integers(5, size=4)
    shots = Shots(plan, pack(rng.random((counts.sum(), width)) < 0.5), counts, info={"value": value})
    for item in (plan, shots):
        item.save(path)
        assert content(load(path)) == content(item)


def test_numpy_opens_the_arrays_and_equal_content_gives_equal_bytes(path, data):
    data.save(path)
    first = path.read_bytes()
    with np.load(path, allow_pickle=False) as archive:
        name = json.loads(archive["manifest.json"])["content"]["fields"]["outcomes"]["array"]
        assert archive[name].tolist() == [[1], [3], [2]]
    load(path).save(path)
    assert path.read_bytes() == first


def test_a_flipped_bit_gives_an_error_or_the_same_data(path, data):
    data.save(path)
    raw, rng, refused = path.read_bytes(), np.random.default_rng(1), 0
    for position in range(0, len(raw), 3):
        damaged = bytearray(raw)
        damaged[position] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            assert content(load(path)) == content(data)
        except FileFormatError:
            refused += 1
    assert refused > len(raw) / 6  # the rest are dates and other fields that carry nothing


def test_a_file_cut_anywhere_is_refused(path, data):
    data.save(path)
    raw = path.read_bytes()
    for end in [*range(0, len(raw), 7), len(raw) - 1]:
        path.write_bytes(raw[:end])
        with pytest.raises(FileFormatError, match=r"data\.shots: .*(cut off|empty)"):
            load(path)


def rewrite(path, place, value):
    """Change one entry of a saved file, such as "plan.counts", and give it good checksums."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    parent = manifest = json.loads(members["manifest.json"])
    key = "content" if place != "version" else place
    for step in place.split(".") if place != "version" else []:
        parent, key = parent[key] if step == "kind" else parent[key]["fields"], step
    if isinstance(value, np.ndarray):
        np.save(stream := io.BytesIO(), value)
        value = stream.getvalue()
    if isinstance(value, bytes):
        members[parent[key]["array"]] = value
    else:
        parent[key] = value
    with zipfile.ZipFile(path, "w") as archive:
        for name, raw in (members | {"manifest.json": json.dumps(manifest)}).items():
            archive.writestr(name, raw)


def header_alone(shape):
    stream = io.BytesIO()
    np.lib.format.write_array_header_1_0(stream, {"descr": "<u8", "fortran_order": False, "shape": shape})
    return stream.getvalue()


@pytest.mark.parametrize(
    ("place", "value", "cause"),
    [
        ("version", 2, "format version 2, but this release reads up to 1; upgrade"),
        ("version", "1", "not that of a shadowlab file"),
        ("plan.settings.kind", "builtins:print", "'builtins:print', which this release does not know"),
        ("plan.colour", "red", "colour"),
        ("outcomes", np.array([None, 1]), "does not hold the object array"),
        pytest.param("outcomes", header_alone((10**12, 1)), "that it announces", id="huge shape"),
        pytest.param("outcomes", header_alone((3, 1)).replace(b"}", b"("), "damaged", id="broken header"),
        ("outcomes", np.array([[1], [3], [4]], dtype=np.uint64), "beyond the first 2"),
        ("outcomes", {"array": "99.npy"}, "'99.npy' is missing"),
        ("counts", np.array([2, 2]), "counts add up to 4"),
        ("calibration", 0.01, "calibration"),
        ("info", [], "info of the shots cannot be a list"),
        ("plan.counts", np.array([2.5, 1]), "whole numbers"),
        ("plan.counts", np.array([2**63, 1], dtype=np.uint64), "whole numbers"),
        ("plan.counts", np.array([2**62, 2**62]), "too large"),
        ("plan.method", 3, "method of the plan"),
        ("plan.distribution", [0.5, 0.5], "distribution"),
        ("plan.settings.num_qubits", 3, "acts on 2 qubits, but the settings on 3"),
        ("plan.settings.num_qubits", 10**12, "above the limit"),
        ("plan.observable.coeffs", np.array([0, np.nan, 1]), "must be finite"),
        ("plan.weights", None, "has none"),
        (
            "plan.weights.terms",
            np.array([4, 1, 2, 2]),
            "outside the plan's 3 terms",
        ),  # 4 would pass for (1, 1)
        ("plan.weights.terms", np.array([0, -3, 2, 2]), "outside the plan's 3 terms"),
        ("plan.weights.terms", np.array([1, 1, 2, 2]), "does not read it"),
        ("plan.weights.terms", np.array([0]), "one whole number in terms for each value"),
        ("plan.weights.settings", np.array([0, 2, 0, 1]), "outside the plan's 2 settings"),
        ("plan.weights.values", np.array([1, np.inf, 0, 0]), "finite"),
        ("plan.weights.ghost_z", np.array([[8]], dtype=np.uint64), "beyond the first 2"),
        ("plan.weights.ghost_z", np.array([[0]], dtype=np.uint64), "identity"),
    ],
)
def test_a_file_that_makes_no_sense_is_refused(path, data, place, value, cause):
    data.save(path)
    rewrite(path, place, value)
    with pytest.raises(FileFormatError, match=cause):
        load(path)


def test_weights_with_wrong_values_add_no_bias(path, data):
    data.save(path)
    rewrite(path, "plan.weights.values", np.array([7, -3, 0.1, 0.9]))
    state = random_vector(np.random.default_rng(1), 2)
    assert exact_error(load(path).plan, state).bias == pytest.approx(0, abs=1e-12)


def test_a_qubit_number_cannot_wrap_around(path):
    settings = random_cliffords(np.random.default_rng(1), 1, 2)
    save(settings, path)
    rewrite(path, "gates", settings.gates.astype(np.int64) + 2**32)
    with pytest.raises(FileFormatError, match="gates of the clifford"):
        load(path)


def test_other_files_are_named_for_what_they_are(tmp_path):
    np.savez(tmp_path / "a.npz", x=np.ones(2))
    (tmp_path / "h.txt").write_text("ZZ 1")
    for name, cause in (("a.npz", "not saved by shadowlab"), ("h.txt", "load_hamiltonian")):
        with pytest.raises(FileFormatError, match=cause):
            load(tmp_path / name)


def test_the_size_limit_comes_before_unpacking(path, monkeypatch):
    save(np.zeros(10**4), path)
    for module in (saved_files, writer):
        monkeypatch.setattr(module, "MAX_SAVED_BYTES", 1000)
    monkeypatch.setattr(saved_files, "_read_member", lambda *_: pytest.fail("a member was unpacked"))
    with pytest.raises(FileFormatError, match="above the limit of 1,000"):
        load(path)
    with pytest.raises(ValueError, match="above the limit of 1,000"):
        save(np.zeros(10**4), path)


@pytest.mark.parametrize("info", [{"f": print}, {1: 2}, {"a": np.array([None])}])
def test_what_cannot_be_saved_is_named_and_the_old_file_stays(tmp_path, data, info):
    (tmp_path / "old").write_bytes(b"old")
    with pytest.raises(TypeError, match=r"Cannot save Shots\.info"):
        replace(data, info=info).save(tmp_path / "old")
    assert (tmp_path / "old").read_bytes() == b"old"


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_full_disk_leaves_the_old_file_and_no_other(tmp_path, data, monkeypatch, step):
    def fail(*_):
        raise OSError("No space left on device")

    (tmp_path / "old").write_bytes(b"old")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(OSError, match="No space"):
        data.save(tmp_path / "old")
    assert os.listdir(tmp_path) == ["old"] and (tmp_path / "old").read_bytes() == b"old"


def test_a_write_keeps_links_and_permissions_and_makes_folders(tmp_path, data):
    real, link = tmp_path / "new" / "real", tmp_path / "link"
    data.save(real)
    real.chmod(0o600)
    link.symlink_to(real)
    with atomic_write(link) as file:
        file.write(b"new")
    assert link.is_symlink() and real.read_bytes() == b"new" and real.stat().st_mode & 0o777 == 0o600
    with pytest.raises(IsADirectoryError):
        data.save(tmp_path)


@pytest.mark.parametrize("method", ["optimal", "adaptive", "aequo", "adaptive_povm"])
def test_a_result_is_kept_through_its_data(path, method):
    H = sl.molecule("H2")
    result = sl.expectation(H, sl.ground_state(H), 3000, method, seed=1)
    with pytest.raises(TypeError, match=r"not Estimate\. To keep a result, save its `data`"):
        sl.save(result, path)
    sl.save(result.data, path)
    again = sl.estimate(sl.load(path))
    assert (again.value, again.stderr) == pytest.approx((result.value, result.stderr), rel=1e-12)
