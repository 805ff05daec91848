"""What the experiment scripts share."""

from pathlib import Path

import qjax
from qjax import quantum

ROOT = Path(__file__).resolve().parent.parent
SETUPS = ROOT / "tests" / "setups"
FIGURES = ROOT / "docs" / "figures"
PROBLEMS = ROOT / "tests" / "problems"


def load(name):
    return qjax.load_problem(PROBLEMS / f"{name}.json")


def amplifier_problem(read_share=0.5, pump=0.7, detuning=0.0, line_loss=0.3):
    """Hold a parametric amplifier above threshold (pump > 0.55) with as few photons as can be.

    Its two mirrors share a total rate of 1. One is read through a lossy line, and the other is driven.
    """
    mirrors = {"read": read_share, "drive": 1 - read_share}
    parts = {
        "amplifier": quantum.degenerate_amplifier(mirrors, pump=pump, detuning=detuning, loss=0.1),
        "line": quantum.loss(line_loss),
    }
    paths = ["vacuum -> amplifier.read -> line -> controller", "controller -> amplifier.drive -> dump"]
    network = quantum.connect(parts, paths)
    return qjax.network_problem(network, quantum.occupation("amplifier"), modes=1, max_rate=10.0)


def photons(cost):
    """An occupation goal's cost is 4⟨n⟩ + 2."""
    return (cost - 2) / 4
