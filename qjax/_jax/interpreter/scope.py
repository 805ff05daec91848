"""A scope in which every call of JAX, jitted or not, goes to the interpreter first."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import jax
import jax.core
from jax.extend.core import Primitive, set_current_trace, take_current_trace

from qjax._jax.devices import can_interpret
from qjax._jax.interpreter.listing import RULES, Listing, NeedsCompiling, listing_of


@contextmanager
def interpreting() -> Iterator[None]:
    """A program is compiled after all once its runs in this scope have taken as long as that would."""
    with take_current_trace() as usual:
        pass
    with set_current_trace(_Interpreting(usual) if can_interpret() else usual):
        yield


class _Interpreting(jax.core.Trace):
    def __init__(self, usual: Any) -> None:
        super().__init__()
        self._usual = usual
        self._allowances: dict[Listing, list[float]] = {}

    def process_primitive(self, primitive: Primitive, operands: Sequence, parameters: dict, /) -> Any:
        with set_current_trace(self._usual):
            if primitive.name in RULES and not any(map(_is_key, operands)):
                with suppress(NeedsCompiling):
                    results = jax.device_put(self._run(primitive, operands, parameters))
                    return results if primitive.multiple_results else results[0]
            return self._usual.process_primitive(primitive, operands, parameters)

    def _run(self, primitive: Primitive, operands: Sequence, parameters: dict) -> list:
        if primitive.name != "jit":
            return listing_of(jax.make_jaxpr(lambda *x: primitive.bind(*x, **parameters))(*operands)).run(
                operands
            )
        listing = listing_of(parameters["jaxpr"])
        return listing.run(operands, self._allowances.setdefault(listing, [listing.work_to_compile]))

    def process_custom_jvp_call(
        self, primitive: Any, function: Any, rule: Any, operands: Any, /, **_: Any
    ) -> Any:
        with set_current_trace(self):
            return function.call_wrapped(*operands)

    def process_custom_vjp_call(
        self, primitive: Any, function: Any, forward: Any, backward: Any, operands: Any, /, **_: Any
    ) -> Any:
        return self.process_custom_jvp_call(primitive, function, None, operands)

    def stage_value(self, value: Any) -> Any:
        with set_current_trace(self._usual):
            return jax.device_put(value)


def _is_key(operand: Any) -> bool:
    return jax.dtypes.issubdtype(jax.typeof(operand).dtype, jax.dtypes.prng_key)
