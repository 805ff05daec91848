import io
import json
import struct
import tracemalloc
import zipfile
import zlib

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from qjax import files, quantum
from qjax._checks import InputError
from qjax.systems import StateSpace
from tests.files.helpers import LAG, PROBLEMS, assert_identical, mat, npz
from tests.quantum.helpers import random_oscillator, response


@pytest.mark.parametrize("suffix", [".json", ".npz", ".MAT"])
def test_systems_round_trip_exactly(suffix, tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / f"system{suffix}"
    for system in (random_oscillator(rng, 2, 3), random_oscillator(rng, 0, 2), StateSpace(-1 + 2j, 1, 1j, 0)):
        files.save_system(path, system)
        assert_identical(files.load_system(path), system)


@pytest.mark.parametrize("suffix", [".json", ".npz", ".mat"])
@pytest.mark.parametrize("convention", ["qqpp", "annihilation-creation", "annihilation"])
def test_a_saved_convention_is_read_back(convention, suffix, tmp_path):
    system, path = random_oscillator(np.random.default_rng(1), 2, 2, passive=True), tmp_path / f"s{suffix}"
    files.save_system(path, system, convention)
    assert_allclose(response(files.load_system(path), 0.3), response(system, 0.3), atol=1e-13)
    with pytest.raises(InputError, match=f'declares "{convention}"'):
        files.load_system(path, "qpqp")


def test_an_undeclared_convention_is_named(tmp_path):
    system = random_oscillator(np.random.default_rng(2), 2, 2)
    files.save_system(tmp_path / "s.npz", quantum.to_qqpp(system))
    with pytest.warns(UserWarning, match='convention = "qqpp"'):
        files.load_system(tmp_path / "s.npz")
    assert_identical(files.load_system(tmp_path / "s.npz", "qqpp"), system)


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_sparse_integer_and_descriptor_matrices(compressed, tmp_path):
    variables = {
        "A": scipy.sparse.csc_array(2 * LAG["A"]),
        "B": (2 * LAG["B"]).astype(np.uint8),
        "C": LAG["C"].astype(np.int16),
        "E": 2 * np.eye(2),
        "a": 7,
        "notes": {"by": "someone"},
    }
    scipy.io.savemat(tmp_path / "s.mat", variables, do_compression=compressed)
    assert_identical(files.load_system(tmp_path / "s.mat"), StateSpace(**LAG, D=0))


def test_flat_vectors_and_other_files_that_hold_a_system(tmp_path):
    np.savez(tmp_path / "s.npz", a=LAG["A"], b=[0, 1], c=[5, 0])
    assert_identical(files.load_system(tmp_path / "s.npz"), StateSpace(**LAG, D=0))
    static = {"A": [], "B": [], "C": [[], []], "D": [[0, 1], [-1, 0]]}
    (tmp_path / "result.json").write_text(json.dumps({"format": 1, "status": "ok", "controller": static}))
    assert_array_equal(files.load_system(tmp_path / "result.json").D, static["D"])
    assert_identical(files.load_system(PROBLEMS[0]), files.load_problem(PROBLEMS[0]).plant)


def npz_claiming(shape, descr="<f8"):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive, archive.open("A.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": descr, "fortran_order": False, "shape": shape})
    return buffer.getvalue()


def mat_claiming(size):
    packed = zlib.compress(struct.pack("<II", 14, size) + bytes(1000))
    return mat() + struct.pack("<II", 15, len(packed)) + packed


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("s.mat", lambda: b"MATLAB 7.3 MAT-file".ljust(600), r"v7.3.*'-v7'"),
        ("s.mat", lambda: b"1 2 3", "not a MATLAB file"),
        ("s.mat", lambda: mat(**LAG)[:-9], "cut short"),
        ("s.mat", lambda: mat(sys={"gain": 1}), "no matrices named A.*ssdata"),
        ("s.mat", lambda: mat(**LAG | {"A": {"gain": 1}}), "not a cell, struct or object"),
        ("s.mat", lambda: mat(**LAG, Ts=0.1), "continuous time"),
        ("s.mat", lambda: mat(**LAG, E=np.ones((2, 2))), "E must be invertible"),
        ("s.mat", lambda: mat(**LAG, format=2), "Upgrade"),
        ("s.mat", lambda: mat(A=scipy.sparse.csc_array((10**9, 1000))), "above the limit"),
        ("s.mat", lambda: mat_claiming(2**31), "unpacks to more than"),
        ("s.npz", lambda: npz(**LAG)[:-30], "not a whole .npz"),
        ("s.npz", lambda: npz(A=np.array([print], object)), "no pickle"),
        ("s.npz", lambda: npz(A=LAG["A"], B=LAG["B"]), "C is missing"),
        ("s.npz", lambda: npz(**LAG, D=np.nan), "D holds NaN"),
        ("s.npz", lambda: npz(**LAG, D="zero"), "D must hold numbers"),
        ("s.npz", lambda: npz(**LAG, format=2), "Upgrade"),
        ("s.npz", lambda: npz_claiming((10**5, 10**5)), "above the limit"),
        ("s.npz", lambda: npz_claiming((2000, 2000), "<U1000"), "shorter than its shape"),
        ("s.json", lambda: b'{"format": 1, "status": "not found"}', "no controller"),
    ],
)
def test_a_bad_array_file_is_refused_before_any_large_allocation(name, content, message, tmp_path):
    (tmp_path / name).write_bytes(content())
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"{name}: .*{message}"):
            files.load_system(tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", ["mat", "compressed.mat", "npz"])
def test_a_damaged_array_file_loads_or_raises_input_error(kind, tmp_path):
    variables = LAG | {"A": scipy.sparse.csc_array(LAG["A"]), "D": 1j, "convention": "qpqp"}
    content = npz(**LAG) if kind == "npz" else mat(**variables, compress=kind != "mat")
    rng, path, refused = np.random.default_rng(3), tmp_path / f"s.{kind}", 0
    for _ in range(500):
        damaged = bytearray(content)
        for position in rng.integers(0 if kind == "npz" else 124, len(content), 2):
            damaged[position] = rng.choice([0, 1, 14, 127, 255, rng.integers(256)])
        path.write_bytes(damaged)
        try:
            files.load_system(path)
        except InputError:
            refused += 1
    assert refused > 100


def test_saving_refuses_what_it_cannot_write(tmp_path):
    for name, message in (("s.csv", "must end in"), ("no/s.json", "cannot write")):
        with pytest.raises(InputError, match=message):
            files.save_system(tmp_path / name, StateSpace(**LAG, D=0))


@pytest.mark.filterwarnings("ignore::DeprecationWarning:control")
def test_python_control_and_scipy_both_ways():
    system = random_oscillator(np.random.default_rng(4), 2, 2)
    assert_allclose(files.to_control(system)(0.7j), response(system, 0.7), atol=1e-12)
    for original in (system, StateSpace.static(np.eye(2))):
        assert_identical(files.from_control(files.to_control(original)), original)
        assert_identical(files.from_scipy(files.to_scipy(original)), original)
    assert_identical(files.from_scipy(files.to_scipy(quantum.to_qqpp(system)), "qqpp"), system)
    for lag in (files.from_control(control.tf(3, [1, 2])), files.from_scipy(scipy.signal.lti([], [-2], 3))):
        assert_allclose(response(lag, 0.7), 3 / (0.7j + 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: files.from_control(control.tf(1, [1, 2], 0.1)), "continuous time"),
        (lambda: files.from_scipy(scipy.signal.dlti([1], [1, 2])), "continuous time"),
        (lambda: files.from_control(control.tf([1, 0], 1)), "no state-space form"),
        (lambda: files.from_scipy(np.eye(2)), "not ndarray"),
        (lambda: files.to_control(StateSpace(-1j, 1, 1, 0)), "only real"),
    ],
)
def test_conversions_refuse_what_has_no_equivalent(call, message):
    with pytest.raises(InputError, match=message):
        call()
