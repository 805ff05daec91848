import json
import tomllib
from pathlib import Path

import jax
import numpy as np

from qjax import files

PROBLEMS = sorted((Path(__file__).parents[1] / "problems").glob("*.json"))


def example(name):
    text = files.example_text(name)
    return json.loads(text) if text.startswith("{") else tomllib.loads(text)


def assert_identical(found, wanted):
    assert jax.tree.structure(found) == jax.tree.structure(wanted)
    for left, right in zip(jax.tree.leaves(found), jax.tree.leaves(wanted), strict=True):
        np.testing.assert_array_equal(left, right, strict=True)
