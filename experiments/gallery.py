"""Remake docs/gallery.md and its drawings, by solving every example.

Runs are kept in out/gallery, or in the folder given as the argument, and finished ones are not solved again.
"""

import sys
from pathlib import Path

from experiments.common import ROOT
from qjax.files import list_examples, load_design
from qjax.files.results import read_result
from qjax.report import parts_wording, wording
from qjax.report.headline import headlines
from qjax.report.parts_page import controller_svg, set_up_svg
from qjax.report.set_up_wording import tuned_rows
from qjax.runs.folder import Request, RunFolder
from qjax.runs.process import prepare_process
from qjax.runs.solve import solve_in_folder

EXAMPLES, DOCS = ROOT / "qjax" / "examples", ROOT / "docs"

INTRODUCTION = """\
# Gallery

Each example ships with qjax. To run one:

```sh
qjax example mechanical-cooling
qjax solve mechanical-cooling.toml
```

The drawings show the tuned values and the [least parts list](bench.md).
`python -m experiments.gallery` makes this page.
"""

# In the order of the page. An example that is missing here follows them, with only its description.
PHYSICS = {
    "mechanical-cooling": """
        One beam carries the resonator's position away, and a second pushes on it. A cavity between them
        passes one motional sideband and turns it, so that the push damps the motion. Nothing is measured.""",
    "cooling-codesign": """
        A stronger pushing beam gives more authority, but its vacuum noise also shakes the resonator more.
        The best strength depends on the controller, so both are chosen together.""",
    "tolerant-cooling": """
        The fibre delays the push by a tenth of a period, and neither its phase nor the resonator's
        frequency is known well. The design gives up some cooling for a broader cavity, which bears both.""",
    "sideband-cooling": """
        Radiation pressure scatters photons up and down by the mechanical frequency. A cavity that is
        resonant with the upper sideband takes quanta out of the drum. On the other side it puts them in.""",
    "lossy-squeezer": """
        An amplifier squeezes best at the carrier, and loses squeezing through its second mirror. Feeding
        that light back through a cavity recovers it, and moves the deepest squeezing into the band.""",
    "squeezed-mode": """
        Feedback through beam splitters changes the amplifier's linewidth, and so how near it is to
        threshold. The variance inside falls toward half of vacuum there, so the margin of decay sets the
        answer.""",
    "filter-cavity": """
        Radiation pressure turns the light's noise by an angle that depends on frequency. A detuned cavity
        turns the squeezed light the other way first, so that it stays in the measured quadrature.""",
    "back-action-evasion": """
        The beam that reads the mirror also shakes it. An oscillator of negative mass in the same beam
        answers that push with the opposite sign, so the back-action cancels in the output.""",
    "entangler": """
        The pump makes photons in pairs, one for each beam. The difference of their amplitudes and the sum
        of their phases are then both quieter than vacuum. Loss and the pump's bound limit how much.""",
    "isolator": """
        Light goes from one cavity to the other directly, and by way of a lossy third. With a quarter turn
        of phase round that ring, the two routes add in one direction and cancel in the other.""",
    "disturbance-rejection": """
        The disturbance is reflected from the first mirror too. The controller sends that copy into the
        cavity with the size and sign that cancel it, over as wide a band as its rate limit allows.""",
    "unstable-amplifier": """
        Above threshold one quadrature grows without bound. Feeding one mirror's output into the other
        adds damping, and a pumped controller can give each quadrature a gain of its own.""",
    "atom-cavity-h2": """
        An undamped atom is read through one mirror of a cavity and driven through another. The cost
        counts its motion and the effort of control. The plant is given as matrices.""",
    "unstable-oscillator-h2": """
        A one-mode plant with no physical story, given as matrices. It is unstable, so the search must
        first find a controller that stabilises it.""",
}


def solved(file, out, traces):
    design = load_design(file)
    solve_in_folder(design, Request(design.problem, design.solver), out, resume=True, traces=traces)
    return design, read_result(RunFolder(out).result)


def picture(name, what, svg):
    path = DOCS / "figures" / "gallery" / f"{name}-{what}.svg"
    path.parent.mkdir(exist_ok=True)
    path.write_text(svg, encoding="utf-8")
    return f"![The {what}]({path.relative_to(DOCS).as_posix()})"


def entry(file, design, result):
    name, unit = file.stem, design.frequency_unit
    paragraphs = [f"## {name}", result["description"], " ".join(PHYSICS.get(name, "").split())]
    if design.network is not None:
        network = design.set_up.network(result["tuned"]) if result["tuned"] else design.network
        paragraphs.append(picture(name, "set-up", set_up_svg(network, unit)))
    if result["parts"]:
        paragraphs.append(picture(name, "controller", controller_svg(result, unit)))
    cost = f"The cost is {wording.number(result['cost'])}: {wording.cost_meaning(design)}."
    verdict = [*(f"**{line}**" for line in headlines(result, design)), cost, wording.comparison(result)]
    rows = [(f"`{path}`", value) for path, value in tuned_rows(result, design)]
    rows += [(f"tightest: {kind}", value) for kind, value in parts_wording.tightest_rows(result, design)[:1]]
    table = "\n".join(["| | |", "|---|---|", *(f"| {key} | {value} |" for key, value in rows)]) * bool(rows)
    text = file.read_text(encoding="utf-8").strip()
    code = f"```{file.suffix[1:]}\n{text}\n```"
    listing = f'<details markdown="1"><summary>{file.name}</summary>\n\n{code}\n\n</details>'
    return "\n\n".join(filter(None, [*paragraphs, "\n".join(filter(None, verdict)), table, listing]))


def main(runs=ROOT / "out" / "gallery"):
    traces, files = prepare_process(), {Path(name).stem: EXAMPLES / name for name in list_examples()}
    entries = [
        entry(files[name], *solved(files[name], runs / name, traces))
        for name in dict.fromkeys([*PHYSICS, *files])
    ]
    (DOCS / "gallery.md").write_text("\n\n".join([INTRODUCTION.strip(), *entries]) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
