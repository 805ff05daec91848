"""The colours and axes that all plots share."""

import io
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal
from unittest import mock

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any

DESIGN, OPEN, MEASURED, BOUND = "#1f5fbf", "#7a7f87", "#d9730d", "#2b8a57"
WIRES = "#b59ac9"
LINE_COLOURS = (DESIGN, "#a23b9c", "#0d9aa6", "#c0392b", "#5b4bc4", "#8a6d1a")
BASELINE_COLOURS = {
    "open_loop": OPEN,
    "wires": WIRES,
    "homodyne": "#eab072",
    "best_homodyne": MEASURED,
    "lower_bound": "#8fc9a6",
    "quantum_limit": BOUND,
}

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def dress(ax: Axes, x_label: str, y_label: str) -> None:
    ax.set_xlabel(x_label, parse_math=False)
    ax.set_ylabel(y_label, parse_math=False)
    ax.grid(color="#e6e8eb", linewidth=0.8)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


def legend_above(ax: Axes) -> None:
    """Outside the axes, where its markers cannot be taken for data."""
    legend = ax.legend(
        frameon=False,
        ncols=3 if len(ax.get_legend_handles_labels()[1]) == 3 else 2,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        borderaxespad=0,
        fontsize="small",
    )
    for entry in legend.get_texts():
        entry.set_parse_math(False)


def scale_to_fit(ax: Axes, name: Literal["x", "y"], values: Any) -> None:
    """Logarithmic for values that span decades. Values equal but for rounding are drawn level."""
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    if not values.size:
        return
    low, high = values.min(), values.max()
    if low > 0 and high > 30 * low:
        ax.set(**{f"{name}scale": "log"})
        plain_ticks(ax, name)
    elif high - low < 0.01 * abs(high):
        ax.set(**{f"{name}lim": (low - 0.01 * abs(high), high + 0.01 * abs(high))})


def plain_ticks(ax: Axes, name: Literal["x", "y"]) -> None:
    """Label decades in plain text: typesetting them, and minor ticks, would take longer than all else."""
    axis = ax.xaxis if name == "x" else ax.yaxis
    axis.set_major_formatter(_decade)
    axis.minorticks_off()


def render(draw: Callable[[Axes], None], kind: Literal["svg", "png"], left: float = 0.14) -> bytes:
    """One plot as an image file. It touches neither pyplot nor the user's backend."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    content = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "qjax", "text.usetex": False}):
        if kind == "png":
            figure = Figure((6.8, 4.2), layout="constrained")
        else:
            figure = Figure((5.6, 3.6))
            figure.set_layout_engine("none")
            figure.subplots_adjust(left=left, right=0.97, bottom=0.15, top=0.9)
        draw(figure.add_subplot())
        figure.savefig(content, format=kind, dpi=140, metadata={"Date": None} if kind == "svg" else None)
    return content.getvalue()


def import_matplotlib() -> None:
    """Load what `render` needs, in a process where nobody will read Matplotlib's help.

    Half of that import goes on listing each artist's keywords in its docstrings, so that is left out.
    """
    with (
        mock.patch("matplotlib.artist.kwdoc", lambda artist: ""),
        mock.patch("matplotlib.artist.Artist._update_set_signature_and_docstring", lambda: None, create=True),
    ):
        import matplotlib.backends.backend_svg
        import matplotlib.figure  # noqa: F401


def _decade(value: float, position: float) -> str:
    if value == 0 or 0.01 <= abs(value) <= 1000:
        return f"{value:g}".replace("-", "−")
    mantissa, exponent = f"{abs(value):.0e}".split("e")
    factor = "" if mantissa == "1" else f"{mantissa}×"
    return f"{'−' * int(value < 0)}{factor}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"
