"""Every public pytree prints: alone, as a batch, as shapes and while it is traced."""

import importlib

import equinox as eqx
import jax
import numpy as np
import pytest
from IPython.lib.pretty import pretty

import qjax
from qjax import quantum
from qjax._display import Shown
from tests.bench.helpers import stored
from tests.released.interface import PACKAGES


def public_pytrees():
    modules = [importlib.import_module(f"qjax{package}") for package in PACKAGES]
    values = {getattr(module, name) for module in modules for name in module.__all__}
    return {value for value in values if isinstance(value, type) and issubclass(value, eqx.Module)}


@pytest.fixture(scope="module")
def objects():
    design, result = stored("mechanical-cooling")
    delayed = quantum.connect(
        {"c": quantum.cavity(1.0), "d": quantum.delay(0.125)}, ["vacuum -> d -> c -> dump"]
    )
    return [
        (result, None),
        (result.certificate, "Passed."),
        (result.diagnosis, "stabilisable"),
        (result.controller, "A = [["),
        (design.problem, "passive: True"),
        (design.goal, "resonator"),
        (delayed, "0.125"),
        (quantum.Term(design.goal, at_most=2.5), "at_most: 2.5"),
        (quantum.check_realizable(result.controller), "Physically realizable, passive."),
        (qjax.ControllerParameters(None, 0.25 * np.eye(2), np.eye(2)), "0.25"),
    ]


def test_every_public_pytree_has_the_display():
    assert len(public_pytrees()) > 10 and all(issubclass(kind, Shown) for kind in public_pytrees())


def test_values_are_shown(objects):
    for value, words in objects[1:]:
        assert words in repr(value) and str(value) == repr(value) == pretty(value)


def test_batches_shapes_and_tracers_print(objects):
    for value, _ in objects:
        name, texts = type(value).__name__, []
        batch = jax.tree.map(lambda leaf: np.stack([leaf, leaf]), value)
        shapes = jax.eval_shape(lambda traced, texts=texts: texts.append(str(traced)) or traced, value)
        for text in (*texts, str(batch), str(shapes), pretty(shapes), str(jax.tree.map(lambda _: 0, value))):
            assert name in text
    assert str(jax.tree.map(lambda leaf: np.stack([leaf, leaf]), objects[1][0])).startswith("2 of 2 passed.")
