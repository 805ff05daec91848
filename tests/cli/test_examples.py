"""The goals of the shipped examples, checked on the set-up at the tuned values."""

from pathlib import Path

import numpy as np
import pytest

import qjax
from qjax.files import load_design
from tests.designs import response

EXAMPLES = Path(qjax.__file__).parent / "examples"
HERTZ = 2 * np.pi

pytestmark = pytest.mark.slow


def solved(name):
    design = load_design(EXAMPLES / f"{name}.toml")
    result = qjax.synthesize(design.problem)
    assert result.status == qjax.Status.SUCCESS
    return design, result


def test_the_isolator_passes_one_way_in_its_band():
    design, result = solved("isolator")
    network = design.closed_network(result)
    first, second = (2 * network.inputs.index(name) for name in ("in1", "in2"))
    back, forth = (2 * network.outputs.index(name) for name in ("out1", "out2"))
    S = response(network.system, HERTZ * np.linspace(-50e3, 50e3, 41))
    forward, backward = (
        np.abs(S[:, row, column] + 1j * S[:, row + 1, column]) ** 2
        for row, column in ((forth, first), (back, second))
    )
    assert forward.min() > 0.99 and backward.max() < 1e-4


def test_back_action_is_evaded_by_a_negative_mass():
    _, result = solved("back-action-evasion")
    assert result.cost < 1
    assert float(result.tuned["components.spins.frequency"]) == pytest.approx(-HERTZ * 100e3, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "answer", "share"), [("entangler", 0.32773109, 1e-5), ("squeezed-mode", 11 / 21, 1e-3)]
)
def test_a_closed_form_is_reached(name, answer, share):
    assert float(solved(name)[1].cost) == pytest.approx(answer, rel=share)
