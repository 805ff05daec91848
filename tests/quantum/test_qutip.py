import warnings

import numpy as np
import pytest

import qjax
from qjax import quantum
from tests.bench.helpers import stored

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import qutip


def steady_state(network, levels):
    hamiltonian, collapses, modes = quantum.to_qutip(network, levels)
    return qutip.steadystate(hamiltonian, collapses), modes


@pytest.mark.xdist_group("bench")
def test_fock_space_gives_the_occupation_of_a_designed_loop():
    design, result = stored("mechanical-cooling")
    loop = design.network.close(qjax.bench.least_parts(result).hardware.network().system)
    state, modes = steady_state(loop, {"resonator": 12, "controller.1": 6})
    found = qutip.expect(modes["resonator"].dag() * modes["resonator"], state)
    assert found == pytest.approx((result.cost - 2) / 4, rel=2e-4)


def test_squeezed_and_thermal_baths_give_the_whole_covariance():
    parts = {
        "source": quantum.squeezed_bath(2.0, angle=0.4),
        "turn": quantum.phase_shifter(0.7),
        "cavity": quantum.cavity(1.0, detuning=0.3, loss=0.5, occupation=0.2, pump=0.1, pump_phase=1.0),
    }
    network = quantum.connect(parts, ["source -> turn -> cavity -> out"])
    state, modes = steady_state(network, 20)
    a = modes["cavity"]
    x = a + a.dag(), -1j * (a - a.dag())
    found = [[qutip.expect(left * right + right * left, state).real / 2 for right in x] for left in x]
    np.testing.assert_allclose(found, quantum.covariance(network), atol=1e-6)


def test_what_has_no_master_equation_is_refused():
    cavity = quantum.cavity(1.0)
    for network, levels, words in [
        (quantum.connect({"c": cavity}, ["controller -> c -> dump"]), 3, "close"),
        (quantum.connect({"c": cavity, "d": quantum.delay(1.0)}, ["vacuum -> d -> c -> dump"]), 3, "delay"),
        (cavity, 1, "from 2 up"),
        (cavity, {"mood": 3}, "Did you mean"),
    ]:
        with pytest.raises(qjax.InputError, match=words):
            quantum.to_qutip(network, levels)
