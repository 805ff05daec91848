import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qjax import files, quantum
from qjax._checks import InputError
from qjax.files.reading import units
from tests.files.helpers import PROBLEMS, assert_identical, example


@pytest.mark.parametrize("path", PROBLEMS, ids=lambda path: path.stem)
def test_a_matrix_problem_loads_and_is_written_back_unchanged(path):
    assert files.problem_document(files.load_problem(path)) == json.loads(path.read_text())


@pytest.mark.parametrize("name", files.list_examples())
def test_an_example_loads_and_round_trips_through_the_matrix_form(name, tmp_path):
    (tmp_path / name).write_text(files.example_text(name), encoding="utf-8")
    design = files.load_design(tmp_path / name)
    document = json.loads(json.dumps(files.problem_document(design.problem)))
    assert_identical(files.build_design(document).problem, design.problem.replace(tuning=None))
    assert design.problem.description == files.list_examples()[name]
    assert design.describe().realizable == name.endswith(".toml")


def test_hertz_bring_a_factor_of_two_pi_and_rates_are_for_energy():
    design = files.build_design(example("mechanical-cooling"))
    omega = 2 * np.pi * 1e6
    assert_allclose(design.problem.plant.A, [[-omega / 2e4, omega], [-omega, -omega / 2e4]], atol=1e-9)
    assert (design.frequency_unit, design.network.modes) == ("rad/s", ("resonator",))
    assert design.goal.meaning("h2") == "4⟨n⟩ + 2 of resonator"


@pytest.mark.parametrize(
    ("text", "known", "value"),
    [
        ("2.6 MHz", units.RATES, 2 * np.pi * 2.6e6),
        ("2π × 2.6 MHz", units.RATES, 2 * np.pi * 2.6e6),
        ("2.6mHz", units.RATES, 2 * np.pi * 2.6e-3),
        ("−3\u00a0KHZ", units.RATES, -2 * np.pi * 3e3),
        ("3 rad/\u00b5s", units.RATES, 3e6),
        ("3 \u03bcs⁻¹", units.RATES, 3e6),
        ("1e3 1/s", units.RATES, 1e3),
        ("45°", units.ANGLES, np.pi / 4),
        ("-3π/2", units.ANGLES, -1.5 * np.pi),
        ("0.5 pi", units.ANGLES, np.pi / 2),
        ("20 mK", units.TEMPERATURES, 0.02),
    ],
)
def test_units(text, known, value):
    assert units.read_quantity(text, known)[0] == pytest.approx(value, rel=1e-15)


def test_every_kind_of_component_can_be_written_in_a_file():
    tables = {
        "amp": {"type": "nondegenerate_amplifier", "signal": "2 Hz", "idler": "3 Hz", "pump": "1 Hz"},
        "any": {"type": "slh", "L": [["1+2i"]], "H": 3, "unit": "1 Hz"},
        "c": {"type": "cavity", "mirrors": "1 Hz", "phases": "90 deg", "gains": "0.1 Hz"},
        "drum": {"type": "mechanical_mode", "frequency": "1 kHz", "damping": "1 Hz", "temperature": "1 µK"},
        "g": {"type": "optomechanical_coupling", "modes": ["c", "drum"], "rate": "1 Hz"},
        "hot": {"type": "thermal_bath", "occupation": 2},
        "link": {"type": "coupling", "modes": ["c", "amp.idler"], "rate": "2 Hz", "phase": 0.3},
        "quiet": {"type": "squeezed_bath", "decibels": "6 dB"},
        "shift": {"type": "phase_shifter", "phase": "pi/2"},
        "tap": {"type": "beam_splitter", "transmission": "90 %"},
    }
    tau = 2 * np.pi
    components = {
        "amp": quantum.nondegenerate_amplifier(2 * tau, 3 * tau, tau),
        "any": quantum.slh(L=(1 + 2j) * tau**0.5, H=3 * tau),
        "c": quantum.cavity(tau, phases=np.pi / 2, gains=0.1 * tau),
        "drum": quantum.mechanical_mode(1e3 * tau, damping=tau, temperature=1e-6),
        "g": quantum.optomechanical_coupling(["c", "drum"], tau),
        "hot": quantum.thermal_bath(2),
        "link": quantum.coupling(["c", "amp.idler"], 2 * tau, phase=0.3),
        "quiet": quantum.squeezed_bath(6),
        "shift": quantum.phase_shifter(np.pi / 2),
        "tap": quantum.beam_splitter(transmission=0.9),
    }
    paths = [
        "hot -> tap.a -> amp.signal -> c -> controller",
        "quiet -> tap.b -> shift -> amp.idler -> any -> out",
    ]
    changes = {
        "components": tables,
        "network": {"paths": paths},
        "cost": {"goal": "occupation", "mode": "drum"},
    }
    found = files.build_design(example("mechanical-cooling") | changes).network
    wanted = quantum.connect(components, paths)
    assert_allclose(found.system.A, wanted.system.A, atol=1e-11)
    assert_allclose(found.system.B @ found.noise, wanted.system.B @ wanted.noise, atol=1e-11)


def test_solver_and_sweep_tables():
    sweep = {"Any.Path": ["1 MHz", None]}
    solver = {"Method": "Direct", "starts": "8", "optimizer": "adam", "learning-rate": "1e-2", "seed": 3.0}
    design = files.build_design(example("atom-cavity-h2") | {"solver": solver, "sweep": sweep})
    assert design.solver == {
        "method": "direct",
        "starts": 8,
        "optimizer": "adam",
        "learning_rate": 0.01,
        "seed": 3,
    }
    assert (design.sweep, design.network, design.frequency_unit) == (sweep, None, None)


def test_set_parameter_changes_a_copy_and_reaches_defaults():
    original = document = example("disturbance-rejection")
    for path, value in [
        ("components.cavity.loss", "1.3 MHz"),
        ("components.Cavity.detuning", "5 rad/s"),
        ("components.cavity.phases.output", 0.1),
        ("controller.max_rate", "7 rad/s"),
        ("solver.seed", 4),
    ]:
        document = files.set_parameter(document, path, value)
    design = files.build_design(document)
    assert_allclose(design.problem.plant.A[0], [-np.pi * 8.4e6, 5], atol=1e-8)
    assert (design.problem.max_rate, design.solver) == (7, {"seed": 4})
    assert original == example("disturbance-rejection")
    matrices = files.set_parameter(example("atom-cavity-h2"), "plant.A[0][1]", 0.5)
    assert files.build_design(matrices).problem.plant.A[0, 1] == 0.5


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("components.cavty.loss", "components has no 'cavty'. Did you mean 'cavity'"),
        ("components.cavity.detunning", "Did you mean 'detuning'"),
        ("components.cavity.mirrors.inptu", "Did you mean 'input'"),
        ("controller.mode", "Did you mean 'modes'"),
        ("solver.start", "Did you mean 'starts'"),
        ("network.paths.7", "list of 3"),
        ("controller.modes.count", "single value"),
    ],
)
def test_set_parameter_refuses_an_unknown_path(path, message):
    with pytest.raises(InputError, match=message):
        files.set_parameter(example("disturbance-rejection"), path, 1)


def test_a_plant_may_come_from_a_file_in_another_convention(tmp_path):
    plant = quantum.connect(
        {"c": quantum.degenerate_amplifier({"a": 1, "b": 2}, 0.3, detuning=1)},
        ["x -> c.a -> controller", "controller -> c.b -> y"],
    ).system
    files.save_system(tmp_path / "plant.mat", plant, "qqpp")
    document = example("atom-cavity-h2") | {"plant": {"file": "plant.mat", "controller_fields": 2}}
    (tmp_path / "problem.json").write_text(json.dumps(document))
    document = files.read_document(tmp_path / "problem.json")
    assert_identical(files.build_design(document).problem.plant, plant)

    with pytest.raises(InputError, match="cost.input_weight: .*needs a convention"):
        files.build_design(files.set_parameter(document, "cost.input_weight.D", np.eye(4).tolist()))
    with pytest.raises(InputError, match='plant: .*only when read as.*convention = "qqpp"'):
        files.build_design(files.set_parameter(document, "plant.convention", None))
    as_written = files.build_design(files.set_parameter(document, "plant.convention", "qpqp")).problem
    assert_identical(files.build_design(files.problem_document(as_written)).problem, as_written)


def test_an_unknown_example_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'lossy-squeezer'"):
        files.example_text("squeezer")


def test_importing_loads_no_plotting_or_control_library():
    slow = {"matplotlib", "optax", "control", "scipy.signal"}
    code = f"import sys, qjax, qjax.files; print({slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
