"""The tune and spread tables, and delays, as far as they go without a search."""

import json
import math
from pathlib import Path

import jax
import numpy as np
import pytest

from qjax import InputError
from qjax.files import build_design, example_text, load_design, problem_document, read_document, set_parameter
from qjax.files.reading.text import parse_text

SETUPS = Path(__file__).parents[1] / "setups"
MIRRORS, DETUNING, PHASE = "components.filter.mirrors", "components.filter.detuning", "components.turn.phase"


@pytest.fixture
def document():
    return parse_text(example_text("filter-cavity"))


def test_bounds_are_read_in_each_values_own_units(document):
    tuning = build_design(document).problem.tuning
    found = {path: (knob.scale, float(knob.low), float(knob.high)) for path, knob in tuning.knobs.items()}
    assert found[MIRRORS] == ("log", pytest.approx(math.tau * 10), pytest.approx(math.tau * 1e3))
    assert found[DETUNING] == ("linear", pytest.approx(-math.tau * 500), pytest.approx(math.tau * 500))
    assert found[PHASE] == ("phase", pytest.approx(-math.pi), pytest.approx(math.pi))
    assert tuning.own[DETUNING] == 0 and tuning.own[MIRRORS] == pytest.approx(math.tau * 100)


SLH = {"type": "slh", "L": [[1.0]], "H": [[0.5]]}


@pytest.mark.parametrize(
    ("file", "path", "bounds", "value"),
    [
        ("cooling-codesign", "components.drum.probes.push", [0, 20], 3.0),
        ("cooling-codesign", "Components.Drum.Occupation", [0, 20], 3.0),
        ("double-pass-delay", "components.fibre.time", [0.001, 0.1], 0.02),
        ("double-pass-delay", "components.line.share", ["0 %", "100 %"], 0.3),
        ("sideband-cooling", "components.link.rate", [0.001, 1], 0.2),
        ("sideband-cooling", "components.cavity.H[0][0]", [-1, 1], 0.2),
    ],
)
def test_a_tuned_value_gives_the_plant_of_a_file_with_that_value(file, path, bounds, value):
    document = read_document(SETUPS / f"{file}.toml") | {"tune": None}
    document = set_parameter(document, "components.cavity", SLH) if "H[" in path else document
    tuned = build_design(document | {"tune": {path: bounds}}).problem
    expected = build_design(set_parameter(document, path, value)).problem.true_plant
    for at in (tuned.at, jax.jit(lambda values: tuned.at(values))):
        for found, wanted in zip(
            *map(jax.tree.leaves, (at({path: value}).true_plant, expected)), strict=True
        ):
            np.testing.assert_allclose(found, wanted, atol=1e-12)


@pytest.mark.parametrize(
    ("table", "path", "entry", "cause"),
    [
        ("tune", DETUNING, ["1 Hz", "-1 Hz"], "lower bound must come first"),
        ("tune", DETUNING, ["1 Hz", "1 Hz"], "do not tune it"),
        ("tune", DETUNING, ["1 Hz"], "two bounds"),
        ("tune", DETUNING, ["-1 Hz", 5], "has no unit"),
        ("tune", DETUNING, ["-1 deg", "1 deg"], "unknown unit"),
        ("tune", MIRRORS, ["-1 Hz", "1 Hz"], "must not be negative"),
        ("tune", "components.filter.detunning", ["0 Hz", "1 Hz"], "Did you mean 'detuning'"),
        ("tune", "components.fliter.detuning", ["0 Hz", "1 Hz"], "Did you mean 'filter'"),
        ("tune", "components.filter.type", [0, 1], "not a number"),
        ("tune", "components.Filter.Mirrors", ["1 Hz", "2 Hz"], "the same value as"),
        ("tune", "components.mirror.damping", ["1 Hz", "2 Hz"], "only one of them"),
        ("tune", "cost.order", [1, 2], "not a value of a component"),
        ("spread", "components.filter.loss", "30 Hz", "must not be negative"),
        ("spread", "components.filter.loss", "-2 %", "above zero"),
        ("spread", "components.filter.occupation", "2 %", "no value to spread round"),
        ("spread", "objective", "worst", "no value is named"),
    ],
)
def test_a_bad_entry_is_named(document, table, path, entry, cause):
    with pytest.raises(InputError, match=cause) as error:
        build_design(document | {table: document.get(table, {}) | {path: entry}})
    assert str(error.value).startswith(table)


def test_the_samples_of_a_worst_case_hold_every_corner():
    design = build_design(parse_text(example_text("tolerant-cooling")))
    frequencies = np.asarray(design.problem.samples.system.A)[:, 0, 1] / (math.tau * 1e6)
    np.testing.assert_allclose(np.sort(frequencies), [0.98, 0.98, 1, 1.02, 1.02])
    assert design.problem.worst and len({tuple(draw) for draw in design.set_up.spread.draws}) == 5


def test_the_samples_of_a_mean_are_centred_and_evenly_spaced(document):
    spread = build_design(
        document | {"spread": {PHASE: "±5 deg", MIRRORS: "2 %", "samples": 4}}
    ).set_up.spread
    np.testing.assert_allclose(np.sort(spread.draws, axis=0).T, [[-0.75, -0.25, 0.25, 0.75]] * 2)
    assert spread.shifted({MIRRORS: 10.0, PHASE: 0.0}, [1, -1]) == pytest.approx(
        {MIRRORS: 10.2, PHASE: -math.radians(5)}
    )


def test_a_stored_problem_keeps_its_delays_and_samples():
    problem = build_design(parse_text(example_text("tolerant-cooling"))).problem
    stored = json.loads(json.dumps(problem_document(problem)))
    assert stored["plant"]["delays"] == pytest.approx([20 * 1.45 / 299_792_458] * 2)
    assert jax.tree.all(jax.tree.map(np.array_equal, build_design(stored).problem, problem))


def test_a_delay_too_long_to_model_is_refused_with_the_limit():
    document = read_document(SETUPS / "cooling-through-fibre.toml")
    with pytest.raises(InputError, match="too long to resolve.*limit"):
        build_design(set_parameter(document, "components.fibre.time", "2.1 s"))
    assert load_design(SETUPS / "cooling-through-fibre.toml").problem.delay_order >= 10
