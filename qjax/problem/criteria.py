"""Several goals in one problem: each is a part of the sum that is minimised, a constraint, or both."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qjax._checks import InputError, is_concrete
from qjax.optimize.trees import TINY


def _is_real_data(leaf: Any) -> bool:
    return isinstance(leaf, float | complex) or eqx.is_inexact_array(leaf)


class Callback(eqx.Module):
    """A user's callable as a pytree of the arrays that it holds. All else in it is static."""

    arrays: Any
    rest: tuple = eqx.field(static=True)

    @staticmethod
    def of(function: Callable, is_dynamic: Callable[[Any], bool] = _is_real_data) -> "Callback":
        arrays, rest = eqx.partition(function, is_dynamic)
        leaves, structure = jax.tree.flatten(rest)
        return Callback(arrays, (tuple(leaves), structure))

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return eqx.combine(self.arrays, jax.tree.unflatten(self.rest[1], self.rest[0]))(
            *arguments, **keywords
        )


class Criterion(eqx.Module):
    """One goal. Its value is the sum (H2) or the largest (H-infinity) of the costs of its `parts`.

    Attributes:
        parts: plain problems on the same loop, scaled or not; several only for a target with free entries.
        factor: its weight in the sum, or None.
        at_most: the value that it must not exceed, or None.
    """

    parts: tuple[Any, ...]
    factor: Float[Array, ""] | None
    at_most: Float[Array, ""] | None
    norm: str = eqx.field(static=True)
    name: str = eqx.field(static=True, default="")


def weighted_sum(criteria: tuple[Criterion, ...], values: Any) -> Array:
    """Of `values`, which have one entry for each criterion along their first axis."""
    terms = [
        each.factor * value for each, value in zip(criteria, values, strict=True) if each.factor is not None
    ]
    return jnp.stack(terms).sum(axis=0)


def require_something_to_minimise(criteria: tuple[Criterion, ...]) -> None:
    factors = [each.factor for each in criteria if each.factor is not None]
    if not factors or (is_concrete(factors) and not any(map(float, factors))):
        raise InputError(
            "every goal is a constraint. Give one a factor, or no at_most, so that it is minimised."
        )
    for each in criteria:
        is_norm = not each.parts[0].is_signed
        if is_norm and each.at_most is not None and is_concrete(each.at_most) and not float(each.at_most) > 0:
            raise InputError(f"at_most must be above zero, as any norm is, not {float(each.at_most):g}.")


def joined(costs: list[Array], norm: str) -> Array:
    """A criterion's value from those of its parts."""
    return jnp.stack(costs).sum(axis=0) if norm == "h2" else jnp.stack(costs).max(axis=0)


def compressed(value: Array, signed: bool) -> Array:
    """The logarithm of a cost, or its like for one that may be negative. Descent works on this."""
    return jnp.arcsinh(value) if signed else jnp.log(jnp.maximum(value, TINY))


def excesses(criteria: tuple[Criterion, ...], values: Any) -> Float[Array, " bounds"]:
    """By what share each bounded goal lies above its bound; negative where it holds."""
    return jnp.array(
        [
            compressed(value, goal.parts[0].is_signed) - compressed(goal.at_most, goal.parts[0].is_signed)
            for goal, value in zip(criteria, values, strict=True)
            if goal.at_most is not None
        ]
    )
