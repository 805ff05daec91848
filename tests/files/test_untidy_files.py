"""Files as people save and mistype them: the clean result, or one message that names the cause."""

import copy
import json

import pytest

from qjax import files
from qjax._checks import InputError
from qjax.files.reading import bounds
from tests.files.helpers import assert_identical, example


def load(folder, content, name="problem.toml"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return files.load_problem(folder / name)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("name", ["atom-cavity-h2.json", "disturbance-rejection.toml"])
def test_encodings_and_line_ends(name, encoding, newline, tmp_path):
    content = files.example_text(name).replace("\n", newline).encode(encoding)
    assert_identical(load(tmp_path, content, name), files.build_design(example(name)).problem)


@pytest.mark.parametrize("name", ["atom-cavity-h2", "lossy-squeezer"])
def test_key_case_key_order_and_numbers_as_text(name):
    def retyped(value):
        if isinstance(value, dict):
            return {key.upper(): retyped(value[key]) for key in reversed(value)}
        return list(map(retyped, value)) if isinstance(value, list) else str(value)

    found, wanted = (files.build_design(d).problem for d in (retyped(example(name)), example(name)))
    assert_identical(found.plant, wanted.plant)
    assert (found.modes, found.passive) == (wanted.modes, wanted.passive)


@pytest.mark.parametrize(("text", "norm"), [("H2", "h2"), ("H₂", "h2"), ("H-inf", "hinf"), (" H_∞", "hinf")])
def test_spellings_of_the_norm(text, norm):
    document = files.set_parameter(example("atom-cavity-h2"), "cost.norm", text)
    assert files.build_design(document).problem.norm == norm


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("loss =", "los =", "components.cavity: unknown key 'los'. Did you mean 'loss'"),
        ('"0.2 MHz"', '"-0.2 MHz"', "components.cavity.loss: a rate must not be negative"),
        ('"0.5 MHz"', '"-1 MHz"', "components.cavity.mirrors: output: a rate must not be negative"),
        ('"0.2 MHz"', '"0.2 MHs"', "components.cavity.loss: unknown unit 'MHs'. Did you mean 'MHz'"),
        ('"0.2 MHz"', '"0.2 mhz"', "could be MHz or mHz"),
        ('"0.2 MHz"', '"0,2 MHz"', "comma in '0,2' is ambiguous"),
        ('"0.2 MHz"', "0.2", "components.cavity.loss: 0.2 has no unit"),
        ('input = "2.6 MHz"', "input = 2.6", "components.cavity.mirrors: input: 2.6 has no unit"),
        ('"0.2 MHz"', "0.2 MHz", "line 8.*needs quotation marks"),
        ('"cavity"', "“cavity”", "line 5.*curly"),
        ('"cavity"', '"cavitty"', "components.cavity: type: .*Did you mean 'cavity'"),
        (
            '"vacuum -> cavity.output -> signal",',
            "",
            "network: paths: the input of cavity.output is not conn",
        ),
        ("cavity.output", "cavity.input", r"network: paths\[1\].*cavity.input is connected twice"),
        (
            'output = "signal"',
            'output = "singal"',
            "cost: there is no output 'singal'. Did you mean 'signal'",
        ),
        ("[controller]", "[controler]", "Did you mean 'controller'"),
        ("modes = 1", "modes = 1\nModes = 2", "controller: modes is given twice"),
        ("modes = 1", "", "controller.modes: this key is required"),
        ("format = 1", "format = 2\nfuture = 1", "reads format 1, and the file has format 2. Upgrade"),
        ("format = 1", "", '"format" is missing'),
    ],
)
def test_a_mistake_in_a_network_file_is_located(old, new, message, tmp_path):
    with pytest.raises(InputError, match=f"problem.toml: .*{message}"):
        load(tmp_path, files.example_text("disturbance-rejection").replace(old, new))


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("plant.A.1.0", float("nan"), r"plant.A: entry \[1\]\[0\]: .*NaN"),
        ("plant.A.1.0", True, "expected a number, not True"),
        ("plant.A.1.0", "1+2i", "plant: the matrices are complex. Set convention"),
        ("plant.A.1", [1.0], r"plant.A: row \[1\] has 1 entries"),
        ("plant.B", [[1.0] * 10], "plant: B must be 2 x 10"),
        ("plant.D", [[0.0]], "plant: D must be 6 x 10"),
        ("plant.controller_fields", 1.5, "plant.controller_fields: expected a whole number"),
        ("plant.controller_fields", 4, "Count fields, not quadratures"),
        ("controller.feedthrough", [[1, 0, 0]] * 3, r"feedthrough must have shape \(4, 4\)"),
        ("controller.modes", 10**9, "controller.modes: .*above the limit of 64"),
        ("controller.max_rate", -1, "max_rate must be positive"),
        ("cost.output_weight", {"A": 1, "B": [1, 0], "C": 1, "D": 0}, "output_weight is not stable"),
        ("solver.starts", 10**12, "solver: starts .*above the limit"),
    ],
)
def test_a_mistake_in_a_matrix_file_is_located(path, value, message):
    with pytest.raises(InputError, match=message):
        files.build_design(files.set_parameter(example("atom-cavity-h2"), path, value))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("p.json", lambda: "", "empty"),
        ("p.json", lambda: "[1]", "one table"),
        ("p.json", lambda: '{"format": 1, "format": 1}', "appears twice"),
        ("p.json", lambda: '{"format": ' + "1" * 5000 + "}", "not valid JSON"),
        ("p.json", lambda: '{"a":' + "[" * 50_000, "nested deeper"),
        ("p.json", lambda: '{"a":[' + "[]," * 200_000, "above the limit"),
        ("p.json", lambda: '{"a":[' + "0," * 5_000_000, "above the limit"),
        ("p.json", lambda: '{"a": "' + '\\"' * 500_000, "not valid JSON"),
        ("p.toml", lambda: "a = " + "{a = " * 5000, "nested deeper"),
        ("p.toml", lambda: "a." * 50_000 + "a = 1", "nested deeper"),
        ("p.toml", lambda: "[" + '"a".' * 50_000 + "a]", "nested deeper"),
        ("p.toml", lambda: "#" * (bounds.TOML_BYTES + 1), "limited to 1 MB"),
        ("p.toml", lambda: 'format = 1\nloss = "1 µHz"'.encode("cp1252"), "line 2 is not UTF-8.*0xb5"),
        ("p.mat", lambda: b"MATLAB 5.0 MAT-file\xff", "binary file"),
    ],
)
def test_unreadable_or_oversized_text_is_refused(name, content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content(), name)


def test_a_huge_missing_or_misnamed_file_is_refused(tmp_path):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(bounds.JSON_BYTES + 1)
    for name, message in (
        ("huge.json", "larger than the limit"),
        ("none.json", "cannot read"),
        ("", "cannot read"),
    ):
        with pytest.raises(InputError, match=message):
            files.load_problem(tmp_path / name)


def test_brackets_and_markup_in_text_stay_text(tmp_path):
    description = "[" * 100 + "<b>a.b.c</b>" * 50
    document = example("atom-cavity-h2") | {"description": description}
    assert load(tmp_path, json.dumps(document), "p.json").description == description


def slots(node):
    for key in node if isinstance(node, dict) else range(min(len(node), 2)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from slots(node[key])


@pytest.mark.parametrize("name", ["atom-cavity-h2", "lossy-squeezer", "mechanical-cooling"])
def test_junk_anywhere_loads_or_raises_input_error(name):
    junk = [
        None,
        True,
        -1,
        0,
        10**400,
        1e308,
        "1e99 rad/s",
        "",
        "x",
        "\ud800",
        [],
        [[]],
        [None],
        {},
        {"a": {}},
    ]
    document = example(name) | {"solver": {"method": "auto", "seed": 0}}
    refused = tried = 0
    for parent, key in list(slots(document)):
        original = parent[key]
        for parent[key] in copy.deepcopy(junk):
            tried += 1
            try:
                files.build_design(document)
            except InputError as error:
                refused += 1
                assert len(str(error).encode()) < 600
        parent[key] = original
    assert refused > 0.75 * tried
