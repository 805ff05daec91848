"""The quantum limit of a problem, and what it says in words."""

from decimal import ROUND_FLOOR, Context
from enum import IntEnum

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qjax._display import Shown


class LimitStatus(IntEnum):
    """TIGHT: `lower` and `upper` agree. LOOSE: `lower` holds, but may be far down. NONE: `lower` is NaN."""

    TIGHT = 0
    LOOSE = 1
    NONE = 2


class Reason(IntEnum):
    """Why a limit is not tight. From NOT_STABILISABLE on there is no bound."""

    NONE = 0
    SIZE = 1
    NOT_CONVEX = 2
    PASSIVE = 3
    NOT_STABILISABLE = 4
    INFINITE = 5
    UNRESOLVED = 6


_REASONS = {
    Reason.SIZE: "the basis is too small for this plant, or the best controller is infinitely fast",
    Reason.NOT_CONVEX: (
        "the cost leaves out noise that reaches the controller, or the plant is not realizable, so only a "
        "relaxation is convex"
    ),
    Reason.PASSIVE: "the bound relaxes passivity, and no passive controller was found that reaches it",
    Reason.NOT_STABILISABLE: (
        "no stabilising controller was found, even with realizability dropped. qjax.diagnose names the mode "
        "or the value at fault"
    ),
    Reason.INFINITE: (
        "white noise passes straight to the weighted outputs, so the H2 cost is infinite. Add a strictly "
        'proper weight such as a low-pass, or use "hinf"'
    ),
    Reason.UNRESOLVED: (
        "the integral over frequency did not converge. The cost may be infinite, which qjax.diagnose can "
        "tell, or the plant may need more `basis` functions and `frequencies`"
    ),
}


class QuantumLimit(Shown):
    """A bracket on the least cost of any linear controller. It prints its values and its `message`.

    Attributes:
        lower: no controller costs less. In the units of `Result.cost`; NaN if no bound can be trusted.
        upper: the limit is at most this; infinite if no controller was found.
        status: a `LimitStatus`.
        reason: why it is not tight, which `message` puts in words.
        added_noise: the part of the limit that is noise from vacuum fields which carry no signal.
        vacuum_fields: how many fields that noise needs, beyond the controller's own spare ones.
        omega: rising, positive angular frequencies, in the problem's units.
        spectrum: the weighted loop at the limit, added noise included: ‖T‖²_F for H2, whose integral over
            ω / 2π is the limit, or the largest singular value for H-infinity.
        counts_noise: false if the cost drops the noise of spare controller fields, and so of extra ones.
        passive: whether the bound is on passive controllers only.
    """

    lower: Float[Array, ""]
    upper: Float[Array, ""]
    status: Int[Array, ""]
    reason: Int[Array, ""]
    added_noise: Float[Array, ""]
    vacuum_fields: Int[Array, ""]
    omega: Float[Array, " f"]
    spectrum: Float[Array, " f"]
    counts_noise: Bool[Array, ""]
    passive: bool = eqx.field(static=True)

    @property
    def width(self) -> Float[Array, ""]:
        """(upper - lower) / upper: 0 when they agree, and 1 when they say nothing together."""
        return jnp.where(self.upper == self.lower, 0.0, 1 - self.lower / self.upper)

    @property
    def controllers(self) -> str:
        """Which controllers the figure bounds."""
        kind = "passive linear controller" if self.passive else "linear controller"
        noise = "" if self.counts_noise else " (whose noise this cost leaves out)"
        more = "" if self.passive else ", pumps and measurement-based feedback included"
        return f"{kind} with any number of modes and vacuum fields{noise}{more}"

    @property
    def message(self) -> str:
        if self.status == LimitStatus.NONE:
            return f"There is no bound that can be trusted: {_REASONS[Reason(int(self.reason))]}."
        bound = (
            f"No {self.controllers}{'' if self.passive else ','} costs less than {_rounded_down(self.lower)}."
        )
        if self.status == LimitStatus.TIGHT:
            return f"{bound} The bound is tight: the limit is at most {float(self.upper):.7g}."
        bracket = "no upper end was found"
        if np.isfinite(self.upper):
            bracket = f"the limit is at most {float(self.upper):.7g}, a bracket {100 * self.width:.3g}% wide"
        return f"{bound} The bound may be loose ({bracket}): {_REASONS[Reason(int(self.reason))]}."

    def _in_words(self) -> str | None:
        values = ("lower", "upper", "added_noise", "vacuum_fields")
        shown = (np.array2string(np.asarray(getattr(self, name)), precision=7) for name in values)
        head = f"QuantumLimit({', '.join(map('{}={}'.format, values, shown))})"
        return head if self.lower.ndim else f"{head}\n{self.message}"


def _rounded_down(value: Float[Array, ""]) -> str:
    """To seven digits, and still a bound."""
    return f"{float(Context(prec=7, rounding=ROUND_FLOOR).create_decimal(float(value))):.7g}"
