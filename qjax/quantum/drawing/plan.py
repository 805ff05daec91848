"""Where things go: beams run left to right in lanes, and a component spans the lanes of its ports."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

from qjax._names import fold

CONTROLLER, VACUUM, DUMP = "controller", "vacuum", "dump"
ARROW = re.compile("->|→")


class Port(NamedTuple):
    component: str
    name: str


@dataclass
class Lane:
    """`source` and `sink` name the ends. One that is None is joined to another lane, or is a bath."""

    ports: list[Port]
    source: str | None = None
    sink: str | None = None


@dataclass
class Plan:
    """`returns` lead from the end of one lane back to the start of another."""

    lanes: list[Lane] = field(default_factory=list)
    returns: list[tuple[int, int]] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)

    def lanes_of(self, component: str) -> list[int]:
        return [n for n, lane in enumerate(self.lanes) if any(p.component == component for p in lane.ports)]


def stops_of(path: str) -> list[str]:
    return [stop.strip() for stop in ARROW.split(path)]


def arrange(components: Iterable[str], paths: Sequence[str]) -> Plan:
    """For paths that `connect` accepts."""
    links, sources, sinks = _links(list(components), paths)
    plan, earlier = Plan(), dict[str, set[str]]()
    ports = list(dict.fromkeys([*sources, *links, *sinks]))
    heads = [port for port in ports if port not in links.values()]
    for head in (*heads, *ports):  # what no beam from outside reaches is a ring
        if any(head in lane.ports for lane in plan.lanes):
            continue
        first, port = len(plan.lanes), head
        plan.lanes.append(Lane([head], sources.get(head)))
        earlier.setdefault(head.component, set())
        while port in links and links[port] != head:
            last, port = port, links[port]
            if port.component in _upstream(earlier, last.component):
                plan.returns.append((len(plan.lanes) - 1, len(plan.lanes)))
                plan.lanes.append(Lane([]))
            else:
                earlier.setdefault(port.component, set()).add(last.component)
            plan.lanes[-1].ports.append(port)
        plan.lanes[-1].sink = sinks.get(port)
        if port in links:
            plan.returns.append((len(plan.lanes) - 1, first))
    _choose_columns(plan, earlier)
    return plan


def _links(components: list[str], paths: Sequence[str]) -> tuple[dict[Port, Port], dict, dict]:
    """The port that each port feeds, and the names of the inputs and outputs by their ports."""
    known = {fold(name): name for name in components} | {name: name for name in components}
    routes, fields = [stops_of(path) for path in paths], 0
    lone = {fold(stop) for route in routes for stop in route}  # with one port, which needs no name
    links, sources, sinks = dict[Port, Port](), dict[Port | str, str](), dict[Port, str]()
    for route in routes:
        route = [VACUUM] * (fold(route[0]) == CONTROLLER) + route + [DUMP] * (fold(route[-1]) == CONTROLLER)
        stops: list[Port | str] = []
        for stop in route:
            owner, _, name = stop.partition(".")
            component = known.get(owner) or known.get(fold(owner))
            if fold(stop) == CONTROLLER:
                fields += 1
                stops.append(Port(CONTROLLER, str(fields)))
            else:
                stops.append(
                    Port(component, "" if fold(owner) in lone else fold(name)) if component else stop
                )
        if not any(isinstance(stop, Port) for stop in stops):
            stops.insert(1, Port("", str(len(sources))))  # a plain wire
        for before, after in pairwise(stops):
            if isinstance(before, str):
                sources[after] = before
            elif isinstance(after, str):
                sinks[before] = after
            else:
                links[before] = after
    return links, sources, sinks


def _upstream(earlier: dict[str, set[str]], component: str) -> set[str]:
    """`component`, and all that must stand left of it."""
    found, waiting = {component}, [component]
    while waiting:
        new = earlier.get(waiting.pop(), set()) - found
        found |= new
        waiting += new
    return found


def _choose_columns(plan: Plan, earlier: dict[str, set[str]]) -> None:
    taken: set[tuple[int, int]] = set()
    for name in TopologicalSorter({key: sorted(value) for key, value in earlier.items()}).static_order():
        lanes = plan.lanes_of(name)
        span = range(lanes[0], lanes[-1] + 1) if name else ()
        column = max((plan.columns[other] + 1 for other in earlier[name]), default=0)
        while any((lane, column) in taken for lane in span):
            column += 1
        taken |= {(lane, column) for lane in span}
        plan.columns[name] = column
