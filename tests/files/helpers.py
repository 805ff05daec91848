import io
import json
import tomllib
from pathlib import Path

import jax
import numpy as np
import scipy.io

from qjax import files

PROBLEMS = sorted((Path(__file__).parents[1] / "problems").glob("*.json"))
LAG = {"A": np.array([[-2.0, 1], [0, -3]]), "B": np.array([[0.0], [1]]), "C": np.array([[5.0, 0]])}


def example(name):
    text = files.example_text(name)
    return json.loads(text) if text.startswith("{") else tomllib.loads(text)


def assert_identical(found, wanted):
    assert jax.tree.structure(found) == jax.tree.structure(wanted)
    for left, right in zip(jax.tree.leaves(found), jax.tree.leaves(wanted), strict=True):
        np.testing.assert_array_equal(left, right, strict=True)


def mat(**variables):
    scipy.io.savemat(buffer := io.BytesIO(), variables, do_compression=variables.pop("compress", False))
    return buffer.getvalue()


def npz(**arrays):
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()
