import base64
import math
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

import qjax
from qjax.files import load_design
from qjax.report import report_html, wording
from tests.runs.helpers import PROBLEM, read_json, write_problem

HOSTILE = "</p><script>alert(1)</script><img src=x onerror=alert(2)> &amp; {x}"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_a_runs_report_is_whole_and_needs_no_other_file(unbroken):
    page = Page((unbroken / "report.html").read_text(encoding="utf-8"))
    order = [
        "Certified controller",
        "Set-up",
        "Parts list",
        "Tolerances",
        "Open and closed loop",
        "Baselines",
    ]
    order += ["Certificate", "Search"]
    assert [text for text in page.texts if text in order] == order
    text = " ".join(page.texts)
    assert (
        f"{read_json(unbroken / 'result.json')['cost']:.7g}" in text and "detuning" in text and "MHz" in text
    )
    quanta = read_json(unbroken / "result.json")["occupations"]["resonator"]
    assert text.index(f"{quanta:.4g} quanta in resonator") < text.index("The cost is")
    assert len(page.links) == 7
    for link in page.links:
        kind, content = link.split(",")
        assert kind == "data:image/svg+xml;base64"
        assert ElementTree.fromstring(base64.b64decode(content)).tag.endswith("svg")


def test_names_and_descriptions_stay_text(tmp_path):
    text = (
        PROBLEM.replace("A warm resonator.", HOSTILE).replace("resonator", "<b>").replace(".<b>]", '."<b>"]')
    )
    design = load_design(write_problem(tmp_path, text))
    page = Page(report_html(qjax.synthesize(design.problem, **design.solver), design))
    assert HOSTILE in page.texts and "4⟨n⟩ + 2 of <b>" in page.texts
    assert not page.tags & {"script", "b"} and all(link.startswith("data:") for link in page.links)


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (math.tau * 2.6e6, "rad/s", "2π × 2.6 MHz"),
        (-math.tau * 0.5, "rad/s", "2π × -500 mHz"),
        (0.0, "rad/s", "0"),
        (0.25, None, "0.25"),
    ],
)
def test_rates_are_shown_as_files_give_them(value, unit, text):
    assert wording.rate(value, unit) == text
