import numpy as np
import pytest

import qjax
from qjax import StateSpace, quantum


def test_the_certificate_fails_for_each_kind_of_fault(atom):
    good = qjax.synthesize(atom, starts=8).controller
    assert qjax.certify(atom, good).passed
    unphysical = qjax.certify(atom, StateSpace(good.A, good.B * (1 + 1e-7), good.C, good.D))
    assert not unphysical.passed and unphysical.realizability > 1e-8
    D, M, R = quantum.oscillator_parameters(good)
    unstable = qjax.certify(atom, quantum.oscillator(D, M.at[2:].multiply(-1), R))
    assert not unstable.passed and unstable.abscissa > 0 and unstable.cost == np.inf
    other = qjax.certify(atom, quantum.oscillator(np.diag([1.0, 1, -1, -1]), M, R))
    assert not other.passed and other.form > 1
    assert not qjax.certify(atom.replace(max_rate=0.2), good).passed


@pytest.mark.parametrize(("decay", "passes"), [(1e-9, True), (2e-14, False)])
def test_a_loop_is_not_called_stable_on_rounding_error(decay, passes):
    amplifier = quantum.degenerate_amplifier(1.0, pump=0.5 - decay)
    network = quantum.connect({"amplifier": amplifier}, ["vacuum -> amplifier -> controller"])
    problem = qjax.network_problem(network, quantum.occupation("amplifier"), modes=0)
    assert qjax.certify(problem, StateSpace.static(np.eye(2))).passed == passes
