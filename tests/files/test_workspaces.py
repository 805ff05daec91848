import struct
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

from qjax import files
from qjax._checks import InputError
from qjax.files.systems.workspaces.matlab import read_mat
from qjax.files.systems.workspaces.octave import read_octave
from qjax.systems import StateSpace
from tests.files.helpers import LAG, assert_identical, mat, npz

OCTAVE = Path(__file__).with_name("octave-workspace.txt")  # written by Octave's plain `save`
WHOLE = LAG | {"D": 3.0}
LOWER = {name.lower(): matrix for name, matrix in WHOLE.items()}
CELL = np.array([1.0, "two"], object)
MATLAB_SAMPLES = Path(scipy.io.matlab.__file__).parent / "tests" / "data"


@pytest.fixture
def load_bytes(tmp_path):
    def load(content, suffix=".mat"):
        (tmp_path / f"s{suffix}").write_bytes(content)
        return files.load_system(tmp_path / f"s{suffix}")

    return load


@pytest.fixture(params=[mat, npz])
def load_saved(request, load_bytes):
    return lambda variables: load_bytes(request.param(**variables), f".{request.param.__name__}")


def element(code, data):
    return struct.pack("<II", code, len(data)) + data + bytes(-len(data) % 8)


def matlab_object(name, kind):
    parts = (
        element(6, struct.pack("<II", 17, 0)),
        *(element(1, word.encode()) for word in (name, "MCOS", kind)),
    )
    return element(14, b"".join(parts) + element(14, b""))


@pytest.mark.parametrize("names", ["ABCd", "abcD", "AbCd", "aBcD", "abcd"])
def test_any_mix_of_cases_keeps_all_four_matrices(names, load_saved):
    assert_identical(load_saved(dict(zip(names, [-1, 1, 1, 3], strict=True))), StateSpace(-1, 1, 1, 3))


@pytest.mark.parametrize("system", [WHOLE, LOWER])
@pytest.mark.parametrize(
    "others",
    [
        {"C": CELL, "c": CELL, "e": {"x": 1}},
        {"D": np.arange(5000.0), "d": np.arange(5000.0)},
        {"E": np.array([-2.0, -3]), "ts": np.arange(9.0), "format": "png"},
        {"A": 7, "a": 7, "E": np.eye(3), "Ts": 0, "Dp": 1},
        {"e": np.zeros((2, 2, 2)), "Delta": 2},
    ],
)
def test_unrelated_variables_are_left_alone(system, others, load_saved):
    assert_identical(load_saved(others | system), StateSpace(**WHOLE))


def test_a_missing_feedthrough_is_zero_beside_what_cannot_be_it(load_saved):
    others = {"d": np.arange(5.0), "Delta": 2, "Ad": 1, "Dd": 1}
    assert_identical(load_saved(LAG | others), StateSpace(**LAG, D=0))
    assert_identical(load_saved({"D": np.eye(2), "gain": 3}), StateSpace.static(np.eye(2)))


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"Ap": -1, "Bp": 1, "Cp": 1, "D": 3}, "no matrices named A.*'Ap'"),
        ({"F": -1, "G": 1, "H": 1, "d": 3}, "no matrices named A"),
        ({"a": -1, "b": 1, "D": 3}, "no matrices named A"),
        (LAG | {"Dp": 3}, "'Dp' may be it"),
        (LAG | {"plant_d": 3}, "'plant_d' may be it"),
        (LAG | {"a": 1, "b": 1, "c": 1, "d": 3}, "d may belong to a, b and c"),
        (LOWER | {"D": 4}, "either D or d"),
        (LOWER | {"A": np.eye(2)}, "either A, b, c or a, b, c"),
        (WHOLE | {"E": np.diag([-3.0, -2])}, "eigenvalues of A"),
        (WHOLE | {"e": 2 * np.eye(2)}, "e is shaped like the E"),
        (WHOLE | {"Ts": -1}, "sample time"),
        (WHOLE | {"TS": 0.1}, "sample time"),
        (WHOLE | {"convention": CELL}, "convention must be a plain"),
        (WHOLE | {"convention": "qpqp", "Convention": "qqpp"}, "more than one convention"),
        (LAG | {"D": CELL}, "D must be a plain"),
    ],
)
def test_what_could_be_read_two_ways_is_refused(variables, message, load_saved):
    with pytest.raises(InputError, match=message):
        load_saved(variables)


def test_a_struct_holds_a_system(load_bytes):
    for fields in (WHOLE, LOWER | {"name": "lag", "Ts": 0}):
        assert_identical(load_bytes(mat(plant=fields, c=CELL, compress=True)), StateSpace(**WHOLE))
    with pytest.raises(InputError, match="more than one system.*'plant', 'model'"):
        load_bytes(mat(plant=WHOLE, model=WHOLE))
    with pytest.raises(InputError, match="plant: .*sample time"):
        load_bytes(mat(plant=WHOLE | {"Ts": 0.1}))


@pytest.mark.parametrize(
    ("name", "kind", "message"),
    [
        ("convention", "string", "double-quoted"),
        ("D", "string", "double-quoted"),
        ("D", "ss", "not a cell, struct or object"),
        ("d", "gpuArray", "not a cell, struct or object"),
        ("Ts", "duration", "sample time"),
    ],
)
def test_a_matlab_object_is_never_skipped_where_it_matters(name, kind, message, load_bytes):
    with pytest.raises(InputError, match=message):
        load_bytes(mat(**LAG) + matlab_object(name, kind))
    assert_identical(load_bytes(mat(**LAG) + matlab_object("other", kind)), StateSpace(**LAG, D=0))


def test_the_advice_for_an_object_keeps_the_sample_time(load_bytes):
    with pytest.raises(InputError, match=r"\[A, B, C, D, Ts\] = ssdata\(sys\); save\(.*'Ts'"):
        load_bytes(mat() + matlab_object("sys", "ss"))


@pytest.mark.parametrize(("code", "dtype"), [(1, "i1"), (4, "<u2"), (5, "<i4"), (6, "<u4"), (7, "<f4")])
def test_a_packed_part_of_a_complex_matrix_costs_no_digits(code, dtype, load_bytes):
    header = (
        element(6, struct.pack("<II", 0x806, 0)) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"D")
    )
    packed, full = element(code, np.array(100, dtype).tobytes()), element(9, struct.pack("<d", np.pi))
    assert 100 + np.pi * 1j == load_bytes(mat() + element(14, header + packed + full)).D
    assert np.pi + 100j == load_bytes(mat() + element(14, header + full + packed)).D


@pytest.mark.skipif(not MATLAB_SAMPLES.is_dir(), reason="SciPy is installed without its sample files")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_files_written_by_matlab_read_as_in_scipy():
    compared = 0
    for path in [*MATLAB_SAMPLES.glob("test*_[67].[15]*.mat"), MATLAB_SAMPLES / "logical_sparse.mat"]:
        wanted = scipy.io.loadmat(path)
        for name, variable in read_mat(path.read_bytes()).items():
            if variable.kind == "numbers" and len(variable.shape) == 2:
                dense = wanted[name].toarray() if scipy.sparse.issparse(wanted[name]) else wanted[name]
                assert_array_equal(variable.read(name), dense)
                compared += 1
    assert compared > 20


@pytest.mark.parametrize(
    ("suffix", "encoding", "line_end"), [(".mat", "utf-8", "\n"), ("", "utf-16", "\r\n")]
)
def test_octave_text_gives_the_system_and_not_a_member_of_the_same_name(
    suffix, encoding, line_end, load_bytes
):
    content = OCTAVE.read_text().replace("\n", line_end).encode(encoding)
    assert_identical(load_bytes(content, suffix), StateSpace(**LAG, D=1 / 3))


def test_every_kind_of_octave_matrix():
    variables = read_octave(OCTAVE.read_text())
    expected = {
        "d": [[1, 2, 3, 4, 5]],
        "diagonal": 2j * np.eye(2),
        "order": np.eye(3)[:, [1, 2, 0]],
        "spread": [[1, 0], [2 + 1j, 3]],
        "z": [[1 + 2j, 3]],
        "flags": [[1, 0]],
        "table": [[1, 2, 3], [4, 5, 6]],
        "none": np.zeros((0, 0)),
        "convention": "qpqp",
    }
    for name, value in expected.items():
        assert_array_equal(variables[name].read(name), value)


def test_damaged_octave_text_gives_the_system_or_an_input_error(load_bytes):
    lines = OCTAVE.read_bytes().splitlines(keepends=True)
    for lost in range(len(lines)):
        try:
            system = load_bytes(b"".join(lines[:lost] + lines[lost + 1 :]))
        except InputError:
            continue
        assert_identical(system, StateSpace(**LAG, D=1 / 3))


@pytest.mark.parametrize(
    ("suffix", "content", "message"),
    [
        (".csv", b"A,B\n1,2\n", "CSV"),
        (".txt", b"-1 0\n0 -2.5e3\n", "CSV"),
        (".toml", b"sep=;\nA;B\n1,5;2\n", "CSV"),
        (".json", b"1\t2\n3\t4\n", "CSV"),
        (".txt", b"format: 1\nplant:\n", "YAML"),
        (".m", b"A = [1 2; 3 4];\n", "MATLAB script"),
        (".json", b"<!DOCTYPE html>", "web page"),
        (".xlsx", b"PK\x03\x04[Content_Types].xml", "spreadsheet"),
        (".npy", b"\x93NUMPY\x01", "single NumPy array"),
        (".h5", b"\x89HDF\r\n", "HDF5"),
        (".toml", b"format = 1,\n", "not valid TOML"),
    ],
)
def test_a_file_of_another_type_is_called_what_it_is(suffix, content, message, tmp_path):
    (tmp_path / f"s{suffix}").write_bytes(content)
    for load in (files.load_system, files.load_problem):
        with pytest.raises(InputError, match=message):
            load(tmp_path / f"s{suffix}")
