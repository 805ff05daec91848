"""The report: one HTML file that needs no other, with the verdict first."""

from collections.abc import Sequence
from functools import partial
from importlib.resources import files
from itertools import zip_longest

import jax

from qjax.files import Design
from qjax.files.outcome import outcome_document
from qjax.files.reading.text import Document
from qjax.problem.judging.certificate import TOLERANCE
from qjax.report import wording
from qjax.report.goal_plots import goal_plots
from qjax.report.headline import headlines
from qjax.report.limit_plots import plot_growth, plot_limit_spectrum
from qjax.report.limit_wording import limit_rows, limit_sentences
from qjax.report.loop_plots import plot_outputs, plot_poles
from qjax.report.markup import Markup, figure, joined, section, table, tag
from qjax.report.parts_page import parts_section, set_up_section, tolerances_section
from qjax.report.search_plots import plot_baselines, plot_convergence, plot_starts
from qjax.report.set_up_wording import (
    entanglement_rows,
    fresh_sample_rows,
    goal_rows,
    occupation_rows,
)
from qjax.report.style import render
from qjax.synthesis import Result
from qjax.synthesis.messages import EVALUATED, SUCCESS_MESSAGES
from qjax.systems import StateSpace

_HEAD = Markup(
    '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
    '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">\n"
)
_REFUSALS = {
    "impossible": "No controller exists",
    "not_found": "No controller was found",
    "unstable": "Unstable set-up",
    "infeasible": "The constraints are not met",
}


def report_html(result: Result, design: Design | None = None, *, limit: bool = False) -> str:
    """The report on `result`. `design`, from `qjax.files.load_design`, gives it the file's units and goal.

    With `limit`, the quantum limit is found and shown too.
    """
    design = design or Design(result.problem, {}, None)
    return page(jax.device_get(result), outcome_document(result, design, limit=limit), design, [])


def page(result: Result, document: Document, design: Design, history: Sequence[Document]) -> str:
    """The report, from a result on the host, its document, and the metrics of its search."""
    title, plain = _title(document, design), document["message"] in SUCCESS_MESSAGES.values()
    tone = "certified" if plain else "qualified" if result.certified else "refused"
    verdict = [tag("h1", title), tag("p", document["message"])]
    if document["certified"]:
        cost = tag("strong", f"The cost is {wording.number(document['cost'])}.")
        verdict[1:1] = [tag("p", text, kind="headline") for text in headlines(document, design)]
        verdict += [
            tag("p", cost, f"It is {wording.cost_meaning(design)}."),
            tag("p", wording.comparison(document)),
        ]
        verdict += [tag("p", text) for text in limit_sentences(document, design)[:-1]]
        sections = _sections(result, document, design, history)
    else:
        nearest = goal_rows(document) if document["status"] == "infeasible" else []
        tables = (
            _table("Nearest values", nearest),
            _problem(design),
            _table("Baselines", wording.baseline_rows(document, design)),
        )
        unstable = result.controller if document["status"] == "unstable" else None
        sections = [
            set_up_section(result, document, design),
            tag("div", *tables, kind="pair"),
            _loop(design, result, unstable),
        ]
    style = Markup((files("qjax.report") / "report.css").read_text(encoding="utf-8"))
    description = tag("p", document["description"], kind="description")
    body = tag("body", tag("header", *verdict, kind=tone), description, *sections)
    return str(joined(_HEAD, tag("title", f"qjax: {title}"), tag("style", style), body))


def _title(document: Document, design: Design) -> str:
    if not document["certified"]:
        nothing_found = design.problem.idle and document["status"] == "not_found"
        return "No stable setting was found" if nothing_found else _REFUSALS[document["status"]]
    if document["method"] == EVALUATED:
        return "Stable set-up"
    return "Certified setting" if design.problem.idle else "Certified controller"


def _sections(
    result: Result, document: Document, design: Design, history: Sequence[Document]
) -> list[Markup]:
    """What to build, how precisely, and what it then does. The proof and the search follow."""
    state = [
        _table("Goals", goal_rows(document)),
        _table("Occupations", occupation_rows(document)),
        _table("Entanglement", entanglement_rows(document)),
        _table("On fresh samples of the spread", fresh_sample_rows(document)),
    ]
    return [
        set_up_section(result, document, design),
        parts_section(result, document, design),
        tolerances_section(document, design),
        tag("div", *state, kind="pair"),
        _loop(design, result, result.controller),
        _table("Baselines", wording.baseline_rows(document, design))
        if design.problem.idle
        else _baselines(result, document, design),
        _limit(result, document, design),
        tag("div", _certificate(document, design), _problem(design), kind="pair"),
        Markup() if document["method"] == EVALUATED else _search(result, document, design, history),
    ]


def _table(title: str, rows: wording.Rows) -> Markup:
    return section(title, table(rows)) if rows else Markup()


def _certificate(document: Document, design: Design) -> Markup:
    note = f"Both residuals must be below {TOLERANCE:g}. " * (not design.problem.idle)
    note += (
        "No fixed frequency grid enters the certificate. qjax verify recomputes it from the files of a run."
    )
    rows = wording.certificate_rows(document["certificate"], design.frequency_unit, design.problem.idle)
    return section("Certificate", table(rows), tag("p", note, kind="note"))


def _problem(design: Design) -> Markup:
    return section("Problem", table(wording.problem_rows(design)))


def _loop(design: Design, result: Result, controller: StateSpace | None) -> Markup:
    problem, hertz = result.problem, bool(design.frequency_unit)
    network = design.closed_network(result) if result.certified and design.network is not None else None
    plots = []
    for index, (criterion, goal) in enumerate(zip_longest(problem.goals, design.goals), start=1):
        label = f"Goal {index}. " * (len(problem.criteria) > 1)
        plots += [
            (draw, label + text)
            for draw, text in goal_plots(goal, criterion.parts, controller, network, hertz)
        ]
    poles = "The poles. A loop is stable when all lie left of the line."
    poles += " Delays have infinitely many; those of their model are shown." * (problem.delayed is not None)
    plots.append((partial(plot_poles, problem=problem, controller=controller, hertz=hertz), poles))
    if result.method == EVALUATED and network is not None:
        draw = partial(plot_outputs, network=network, problem=problem, hertz=hertz)
        plots.append((draw, "The noise at each output: q solid, and p dashed."))
    title = "Open loop" if controller is None else "Open and closed loop"
    figures = [figure(render(draw, "svg"), caption) for draw, caption in plots]
    return section("Spectra and poles" if problem.idle else title, tag("div", *figures, kind="pair"))


def _limit(result: Result, document: Document, design: Design) -> Markup:
    limit, figures = document.get("quantum_limit") or {}, []
    if limit.get("spectrum"):
        loop: Document = {
            "problem": result.problem,
            "controller": result.controller,
            "hertz": bool(design.frequency_unit),
        }
        figures.append(
            figure(
                render(partial(plot_limit_spectrum, limit=limit, **loop), "svg"),
                "The spectrum at the limit, beside the design's.",
            )
        )
    if document.get("growth"):
        draw = partial(plot_growth, growth=document["growth"], lower=limit.get("lower"))
        figures.append(figure(render(draw, "svg"), "The cost against the number of modes allowed."))
    if not (sentences := limit_sentences(document, design)):
        return Markup()
    return section(
        "Quantum limit",
        tag("p", sentences[-1]),
        tag("div", table(limit_rows(limit)), kind="pair"),
        tag("div", *figures, kind="pair"),
    )


def _search(result: Result, document: Document, design: Design, history: Sequence[Document]) -> Markup:
    figures = []
    if history:
        best, median = ([line[key] for line in history] for key in ("best", "median"))
        svg = render(partial(plot_convergence, best=best, median=median), "svg")
        figures.append(figure(svg, "Convergence, by the method's own estimate of the cost."))
    svg = render(partial(plot_starts, result=result), "svg")
    figures.append(figure(svg, "The spread over starts. If few reach the best, more may find a lower cost."))
    rows = (
        tag("div", table(wording.search_rows(document, design)), kind="pair"),
        tag("div", *figures, kind="pair"),
    )
    return section("Search", *rows)


def _baselines(result: Result, document: Document, design: Design) -> Markup:
    svg = render(partial(plot_baselines, result=result, baselines=document["baselines"]), "svg", left=0.31)
    chart = figure(svg, wording.comparison(document) or "The cost beside the baselines that are finite.")
    return section(
        "Baselines",
        tag("div", chart, tag("div", table(wording.baseline_rows(document, design))), kind="pair"),
    )
