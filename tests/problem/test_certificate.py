import numpy as np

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
