import numpy as np
import pytest
from scipy.stats import unitary_group

from qjax import frequency_response
from qjax.bench.layout import Layout, Setting
from qjax.quantum import hardware, oscillator
from qjax.quantum.conventions import real_form


def random_controller(seed, modes, fields):
    random = np.random.default_rng(seed)
    D = real_form(unitary_group.rvs(fields, random_state=random) if fields > 1 else [[np.exp(0.7j)]])
    R = random.normal(size=(2 * modes, 2 * modes))
    return oscillator(D, random.normal(size=(2 * fields, 2 * modes)), R + R.T)


SIZES = [(0, 2), (1, 1), (2, 3), (4, 2)]


@pytest.mark.parametrize(("modes", "fields"), SIZES)
def test_the_knobs_as_given_make_the_controller(modes, fields):
    controller, omega = random_controller(0, modes, fields), np.array([0.0, 0.3, 2.0])
    layout = Layout(hardware(controller))
    rebuilt = layout.controller(layout.given)
    np.testing.assert_allclose(
        frequency_response(rebuilt, omega), frequency_response(controller, omega), atol=1e-9
    )


@pytest.mark.parametrize("with_all", [True, False])
@pytest.mark.parametrize(("modes", "fields"), SIZES)
def test_the_gradient_in_the_knobs_is_that_of_finite_differences(modes, fields, with_all):
    random, layout = np.random.default_rng(1), Layout(hardware(random_controller(1, modes, fields)))
    count = len(layout.knobs)
    setting = Setting(random.normal(size=count), np.ones(count, bool))
    if not with_all:
        first_cavity = layout.of_part(layout.cavities[0]) if modes else False
        setting = layout.without(setting, (random.random(count) < 0.2) | first_cavity)
    gradient, steps = random.normal(size=layout.packed(*setting).shape), 1e-6 * np.eye(count)
    above, below = layout.packed(setting.positions + np.stack([steps, -steps]), setting.live)
    expected = np.sum((above - below) * gradient, axis=(1, 2)) / 2e-6
    np.testing.assert_allclose(layout.pulled_back(setting, gradient), expected, rtol=1e-6, atol=1e-6)
