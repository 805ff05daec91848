"""The report's drawings, parts list and tolerances."""

from collections.abc import Sequence
from functools import partial

from qjax.files import Design
from qjax.files.reading.text import Document
from qjax.quantum import Network
from qjax.quantum.drawing.origin import network_svg
from qjax.quantum.drawing.picture import draw
from qjax.report import parts_wording
from qjax.report.markup import Markup, drawing, joined, section, table, tag
from qjax.report.set_up_wording import tuned_rows
from qjax.synthesis import Result


def set_up_svg(network: Network, unit: str | None) -> str:
    return network_svg(network, partial(parts_wording.short_value, unit=unit))


def controller_svg(document: Document, unit: str | None) -> str:
    return draw(document["parts"], document["bench"]["paths"], partial(parts_wording.short_value, unit=unit))


def set_up_section(result: Result, document: Document, design: Design) -> Markup:
    if design.network is None:
        return Markup()
    network, unit = design.network, design.frequency_unit
    if design.set_up is not None and document.get("tuned"):
        network = design.set_up.network(result.tuned)
    caption = (
        "Each beam enters a port from the left." + " A rate in hertz is an angular rate over 2π." * bool(unit)
    )
    tuned = tuned_rows(document, design)
    return section(
        "Set-up",
        drawing(set_up_svg(network, unit), caption),
        tag("div", tag("div", tag("h3", "Tuned values"), table(tuned)), kind="pair") if tuned else "",
    )


def parts_section(result: Result, document: Document, design: Design) -> Markup:
    if not (sentence := parts_wording.parts_sentence(document)):
        return Markup()
    caption = "Inputs and outputs are numbered as the controller's ports. Mirror rates are full linewidths."
    optics = parts_wording.optics_rows(document)
    return section(
        "Parts list",
        tag("p", sentence),
        drawing(controller_svg(document, design.frequency_unit), caption) if document["parts"] else "",
        table(parts_wording.parts_rows(document, design)),
        joined(tag("h3", parts_wording.optics_title(document)), table(optics)) if optics else "",
        tag(
            "details", tag("summary", "The design's state-space matrices"), tag("pre", str(result.controller))
        ),
    )


def tolerances_section(document: Document, design: Design) -> Markup:
    tables = [
        _headed(("knob", "value", "may move by"), parts_wording.range_rows(document, design)),
        _headed(("beam", "extra delay", "loss", "phase"), parts_wording.margin_rows(document, design)),
    ]
    if not any(tables):
        return Markup()
    return section(
        "Tolerances", tag("p", parts_wording.tolerance_sentence(document)), tag("div", *tables, kind="pair")
    )


def _headed(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> Markup:
    return tag("div", table(rows, heads)) if rows else Markup()
