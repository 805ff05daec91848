"""built.toml and the tolerances, checked on the set-up that the file itself describes."""

import copy
import math
import tomllib

import pytest

import qjax
from qjax import files
from qjax.bench.reach import reach
from qjax.files.built.wiring import wired, with_ports
from tests.bench.helpers import DESIGNS, built, built_example, cost_of, example, stored

pytestmark = pytest.mark.xdist_group("bench")


@pytest.mark.parametrize("name", DESIGNS)
def test_the_built_file_has_the_designs_cost_and_can_be_tuned(name):
    tables, document = built_example(name)
    design = files.build_design(document)
    assert cost_of(document) == pytest.approx(DESIGNS[name]["cost"], rel=1e-4)
    assert design.frequency_unit == "rad/s" and design.problem.idle
    assert document["components"]["cavity1"]["mirrors"]["1"].endswith("Hz")
    tuning = design.problem.tuning
    assert tuning.knobs.keys() == tables["bench"]["tolerances"]["ranges"].keys()
    assert all(knob.low < tuning.own[path] < knob.high for path, knob in tuning.knobs.items())


@pytest.mark.parametrize("name", ["lossy-squeezer", "disturbance-rejection", "cooling-codesign"])
def test_each_end_of_a_range_costs_a_tenth_more(name):
    tables, document = built_example(name)
    document = {key: table for key, table in document.items() if key != "tune"}
    for path, found in tables["bench"]["tolerances"]["ranges"].items():
        unit = "rad" if "angle" in path or "phase" in path else "rad/s"
        for end in filter(None, (found["low"], found["high"])):
            values = end, end + 0.02 * (end - found["value"])
            inside, outside = (cost_of(files.set_parameter(document, path, f"{v!r} {unit}")) for v in values)
            assert inside <= 1.100001 * DESIGNS[name]["cost"] < outside, path


@pytest.mark.parametrize(
    ("name", "beam", "stop"),
    [
        ("lossy-squeezer", "out1", "amplifier.back"),
        ("mechanical-cooling", "in2", "cavity1.2"),
        ("disturbance-rejection", "out1", "cavity.control"),
    ],
)
def test_each_margin_costs_a_tenth_more(name, beam, stop):
    tables, document = built_example(name)
    margin, document = tables["bench"]["tolerances"]["margins"][beam], copy.deepcopy(document)
    del document["tune"]
    document["network"]["paths"] = [p.replace(stop, f"extra -> {stop}") for p in document["network"]["paths"]]

    def rise(**table):
        document["components"]["extra"] = table
        return cost_of(document) / DESIGNS[name]["cost"] - 1

    turns = [rise(type="phase_shifter", phase=sign * margin["phase"]) for sign in (-1, 1)]
    for found in (
        max(turns),
        rise(type="loss", share=margin["loss"]),
        rise(type="delay", time=f"{margin['delay']} s"),
    ):
        assert 0.095 < found <= 0.1002


def test_beams_that_carry_nothing_have_no_margin():
    assert built_example("mechanical-cooling")[0]["bench"]["tolerances"]["margins"].keys() == {"in2", "out1"}


def test_users_text_and_names_survive_and_a_length_gives_mirrors():
    text = files.example_text("mechanical-cooling").replace("resonator", "Cavity1")
    description = 'a "quote" \\ \x1b[2J\n[components.evil]\n\'\'\' """ é'
    document = tomllib.loads(text) | {"description": description, "bench": {"cavity_length": "3 cm"}}
    tables, written = built(*stored("mechanical-cooling", document))
    assert written["description"] == description and list(written["components"]) == ["Cavity1", "cavity2"]
    assert cost_of(written) == pytest.approx(DESIGNS["mechanical-cooling"]["cost"], rel=1e-4)
    optics, linewidth = (
        tables["bench"]["optics"]["cavity2"],
        sum(tables["parts"]["cavity2"]["mirrors"].values()),
    )
    free_spectral_range = 299_792_458 / (2 * 0.03)
    assert optics["finesse"] == pytest.approx(free_spectral_range / (linewidth / math.tau))
    assert sum(optics["transmissions"].values()) == pytest.approx(linewidth / free_spectral_range)


def test_a_plant_in_matrix_form_gets_the_parts_alone():
    design, _ = stored("mechanical-cooling")
    _, written = built(*stored("mechanical-cooling", files.problem_document(design.problem)))
    assert list(written) == ["format", "description", "components", "network"]
    assert written["components"]["cavity1"]["detuning"] == pytest.approx(-6.0579e6, rel=1e-4)


def test_paths_stay_whole_and_goals_follow_the_controllers_ports():
    document = {
        "components": {"a": {}},
        "network": {"paths": ["x -> controller -> y", "a -> Controller", "controller"]},
    }
    wiring = wired(
        document, ["in1 -> out1", "in2 -> cavity1.2 -> out2", "in3 -> cavity1.3 -> phase1 -> out3"]
    )
    assert wiring.paths == [
        "x -> wire1 -> y",
        "a -> cavity1.2 -> dump",
        "vacuum -> cavity1.3 -> phase1 -> dump",
    ]
    cost = [{"input": "controller.3.vacuum", "output": ["controller.2", "y"]}]
    assert with_ports(cost, wiring.ports) == [{"input": "cavity1.3", "output": ["cavity1.2", "y"]}]


@pytest.mark.parametrize(
    ("table", "words"), [({"cavity_length": 3}, "30 cm"), ({"rise": 2}, "between 0 and 1")]
)
def test_a_bad_bench_table_is_refused(table, words):
    with pytest.raises(qjax.InputError, match=words):
        files.build_design(example("mechanical-cooling") | {"bench": table})


def test_a_scan_stops_on_the_safe_side_of_the_first_limit():
    assert 0.297 <= reach(lambda move: (move / 0.3) ** 2, 1.0, 9.0) <= 0.3
    assert 0.98e-5 <= reach(lambda move: math.inf if move > 1e-5 else 0.0, 1.0, 9.0) <= 1e-5
    assert reach(lambda move: 0.5, 1.0, 9.0) == 9 and reach(lambda move: math.inf, 1.0, 9.0) == 0
