from itertools import combinations
from xml.etree import ElementTree

import jax
import numpy as np
import pytest

from qjax import files, quantum
from qjax.quantum.drawing.plan import arrange, stops_of
from tests.bench.helpers import example

NETWORKS = [name for name in files.list_examples() if name.endswith(".toml")]


def texts(drawn):
    return [text.text for text in ElementTree.fromstring(drawn._repr_svg_()).iterfind(".//{*}text")]


@pytest.mark.parametrize("name", NETWORKS)
def test_each_stop_is_drawn_once_in_its_order_and_no_boxes_overlap(name):
    document = example(name)
    paths = document["network"]["paths"]
    plan = arrange(document["components"], paths)
    known = {*document["components"], "controller"}
    stops = [stop.partition(".")[0] for path in paths for stop in stops_of(path)]
    assert [port.component for lane in plan.lanes for port in lane.ports] == [s for s in stops if s in known]
    for lane in plan.lanes:
        assert np.all(np.diff([plan.columns[port.component] for port in lane.ports]) > 0)
    for first, second in combinations(plan.columns, 2):
        upper, lower = sorted([plan.lanes_of(first), plan.lanes_of(second)])
        assert plan.columns[first] != plan.columns[second] or upper[-1] < lower[0]


def test_a_ring_closes_and_names_stay_text():
    parts = {"<b>&": quantum.beam_splitter(0.5), "lag": quantum.phase_shifter(np.pi / 2)}
    paths = ["probe -> <b>&.a -> out", "<b>&.b -> lag -> <b>&.b"]
    assert arrange(parts, paths).returns == [(1, 1)]
    assert {"<b>&", "probe", "out", "phase 90°"} <= set(texts(quantum.connect(parts, paths)))


def test_a_drawing_shows_values_but_never_stale_ones():
    cavity = quantum.cavity({"left": 2.0, "right": 3.0}, detuning=0.25)
    assert {"left: 2", "right: 3", "detuning 0.25"} <= set(texts(cavity))
    doubled = jax.tree.map(lambda leaf: 2 * np.asarray(leaf), cavity)
    assert jax.tree.structure(doubled) == jax.tree.structure(cavity)
    assert "left" in texts(doubled) and "left: 2" not in texts(doubled)
    listed = quantum.Hardware(
        {"c": {"type": "cavity", "mirrors": {"1": 4.0}}}, ("in1 -> c.1 -> out1", "in2 -> out2")
    )
    assert {"in1", "in2", "out2", "1: 4"} <= set(texts(listed))
    assert listed.network().outputs == ("out1", "out2")
