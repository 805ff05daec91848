"""The report: one HTML file that needs no other, with the verdict first."""

from collections.abc import Sequence
from functools import partial
from importlib.resources import files

import jax
import numpy as np

from qjax.files import Design
from qjax.files.reading.text import Document
from qjax.files.results import result_document
from qjax.limits.baselines import baseline_table
from qjax.problem.certificate import TOLERANCE
from qjax.quantum import hardware
from qjax.report import wording
from qjax.report.loop_plots import plot_noise, plot_poles, plot_response
from qjax.report.markup import Markup, figure, joined, section, table, tag
from qjax.report.search_plots import plot_baselines, plot_convergence, plot_starts
from qjax.report.style import render
from qjax.synthesis import Result
from qjax.synthesis.result import SUCCESS_MESSAGE
from qjax.systems import StateSpace

_HEAD = Markup(
    '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
    '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
)
_REFUSALS = {"impossible": "No controller exists", "not_found": "No controller was found"}
_RESPONSE_CAPTIONS = {
    "h2": "The weighted spectrum. Its integral over all frequencies, negative ones too, is the cost.",
    "hinf": "The weighted singular values. The peak of the largest is the cost.",
}


def report_html(result: Result, design: Design | None = None) -> str:
    """The report on `result`. `design`, from `qjax.files.load_design`, gives it the file's units and goal."""
    document = result_document(result, baseline_table(result.problem))
    return page(jax.device_get(result), document, design or Design(result.problem, {}, None), [])


def page(result: Result, document: Document, design: Design, history: Sequence[Document]) -> str:
    """The report, from a result on the host, its document, and the metrics of its search."""
    title = "Certified controller" if document["certified"] else _REFUSALS[document["status"]]
    plain = document["message"] == SUCCESS_MESSAGE
    tone = "certified" if plain else "qualified" if result.certified else "refused"
    verdict = [tag("h1", title), tag("p", document["message"])]
    if document["certified"]:
        cost = tag("strong", f"The cost is {wording.number(document['cost'])}.")
        verdict += [
            tag("p", cost, f"It is {wording.cost_meaning(design)}."),
            tag("p", wording.comparison(document)),
        ]
        sections = [
            tag("div", _certificate(document, design), _problem(design), kind="pair"),
            _loop(design, result.controller),
            _search(result, document, history),
            _baselines(result, document),
            _parts(result.controller, document["certificate"]["rate"], design.frequency_unit),
        ]
    else:
        baselines = section("Baselines", table(wording.baseline_rows(document)))
        sections = [tag("div", _problem(design), baselines, kind="pair"), _loop(design, None)]
    style = Markup((files("qjax.report") / "report.css").read_text(encoding="utf-8"))
    description = tag("p", document["description"], kind="description")
    body = tag("body", tag("header", *verdict, kind=tone), description, *sections)
    return str(joined(_HEAD, tag("title", f"qjax: {title}"), tag("style", style), body))


def _certificate(document: Document, design: Design) -> Markup:
    note = (
        f"Both residuals must be below {TOLERANCE:g}. No frequency grid enters the certificate. "
        "qjax verify recomputes it from the files of a run."
    )
    rows = wording.certificate_rows(document["certificate"], design.frequency_unit)
    return section("Certificate", table(rows), tag("p", note, kind="note"))


def _problem(design: Design) -> Markup:
    return section("Problem", table(wording.problem_rows(design)))


def _loop(design: Design, controller: StateSpace | None) -> Markup:
    plots = [
        (plot_response, _RESPONSE_CAPTIONS[design.problem.norm]),
        (plot_poles, "The poles. A loop is stable when all lie left of the line."),
    ]
    if design.goal is not None and design.goal.direction is not None:
        plots.insert(0, (plot_noise, "The noise in the measured quadrature. Below 0 dB it is squeezed."))
    figures = []
    for plot, caption in plots:
        draw = partial(plot, problem=design.problem, controller=controller, hertz=bool(design.frequency_unit))
        figures.append(figure(render(draw, "svg"), caption))
    title = "Open loop" if controller is None else "Open and closed loop"
    return section(title, tag("div", *figures, kind="pair"))


def _search(result: Result, document: Document, history: Sequence[Document]) -> Markup:
    figures = []
    if history:
        best, median = ([line[key] for line in history] for key in ("best", "median"))
        svg = render(partial(plot_convergence, best=best, median=median), "svg")
        figures.append(figure(svg, "Convergence, by the method's own estimate of the cost."))
    svg = render(partial(plot_starts, result=result), "svg")
    figures.append(figure(svg, "The spread over starts. If few reach the best, more may find a lower cost."))
    rows = tag("div", table(wording.search_rows(document)), kind="pair"), tag("div", *figures, kind="pair")
    return section("Search", *rows)


def _baselines(result: Result, document: Document) -> Markup:
    svg = render(partial(plot_baselines, result=result, baselines=document["baselines"]), "svg", left=0.31)
    chart = figure(svg, wording.comparison(document) or "The cost beside the baselines that are finite.")
    return section(
        "Baselines", tag("div", chart, tag("div", table(wording.baseline_rows(document))), kind="pair")
    )


def _parts(controller: StateSpace, fastest: float, unit: str | None) -> Markup:
    built, rows, last = hardware(controller), [], None
    for row in built.rows():
        part = "" if row["part"] == last else f"{row['part']} ({row['type'].replace('_', ' ')})"
        rows.append((part, row["parameter"], _part_value(row, fastest, unit)))
        last = row["part"]
    note = "Mirror rates are for energy: they are full linewidths. Each field takes one of these paths:"
    wiring = tag("div", tag("p", note, kind="note"), tag("pre", "\n".join(built.paths)))
    matrices = tag("details", tag("summary", "State-space matrices"), tag("pre", str(controller)))
    return section("Parts list", tag("div", table(rows), tag("div", wiring, matrices), kind="pair"))


def _part_value(row: Document, fastest: float, unit: str | None) -> str:
    if row["quantity"] == "angle":
        return f"{np.degrees(row['value']).round(4) + 0.0:.7g}°"
    if row["quantity"] == "rate":
        return wording.rate(row["value"] if abs(row["value"]) > 1e-12 * fastest else 0.0, unit)
    return row["value"]
