"""A network from named components and the paths that light takes through them."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from qjax._checks import InputError
from qjax._names import find, fold, quote, suggest
from qjax.quantum.components.couplings import Coupling
from qjax.quantum.drawing.origin import joined_origin, with_origin
from qjax.quantum.drawing.plan import ARROW, DUMP, VACUUM, stops_of
from qjax.quantum.network import CONTROLLER, Network
from qjax.quantum.networks.wiring import join, rewire
from qjax.systems import StateSpace


def connect(components: Mapping[str, Network | Coupling], paths: Sequence[str]) -> Network:
    """Join components along paths such as "probe -> cavity.left -> controller -> cavity.right -> out".

    Each arrow feeds the output of one port into the input of the next, and every input and output must
    be used exactly once. A component with one port needs no port name.

    A new name at the start or end of a path names an input or output of the network. "vacuum" and "dump"
    do so for ports that need no name, and may be repeated.

    Each "controller" is one field of the controller to be designed, numbered in order of appearance. At
    the start of a path it gets its own vacuum input, and at the end a spare output.
    """
    if isinstance(paths, str) or not all(isinstance(path, str) for path in paths):
        raise InputError(
            f'paths must be a list of strings such as "in -> cavity -> out", not {quote(paths)}.'
        )
    for name in components:
        if not re.fullmatch(r"[^.\s](?:[^.]*[^.\s])?", name) or ARROW.search(name) or _is_reserved(name):
            raise InputError(
                f"a component cannot be named {quote(name)}. Avoid dots, arrows and the words {CONTROLLER}, "
                f"{VACUUM} and {DUMP}."
            )
    parts = {name: part for name, part in components.items() if not isinstance(part, Coupling)}
    stops = list(map(stops_of, paths))
    fields = sum(fold(stop) == CONTROLLER for path in stops for stop in path)
    network = join(parts | ({CONTROLLER: _socket(fields)} if fields else {}))
    for name, part in components.items():
        if isinstance(part, Coupling):
            try:
                network = part.applied_to(network)
            except InputError as error:
                raise InputError(f"components.{name}.modes: {error}") from None

    plan = _Plan(network, tuple(parts))
    for index, path in enumerate(stops):
        try:
            plan.follow(path, f"paths[{index}]")
        except InputError as error:
            raise InputError(f"paths[{index}] {quote(paths[index])}: {error}") from None
    plan.require_complete()
    ports = [(f"{CONTROLLER}.{field + 1}",) * 2 for field in range(fields)]
    inputs = [*plan.inputs.items(), *((name, name) for name in network.sealed_inputs), *ports]
    outputs = [*plan.outputs.items(), *((name, name) for name in network.sealed_outputs), *ports]
    return with_origin(rewire(network, plan.links, inputs, outputs, fields), joined_origin(components, paths))


def _is_reserved(name: str) -> bool:
    return fold(name) in (CONTROLLER, VACUUM, DUMP)


def _unused(label: str, ports: dict[str, str]) -> str:
    if label in ports.values():
        raise InputError(
            f'another path has the name {quote(label)}. Only "{VACUUM}" and "{DUMP}" may repeat.'
        )
    return label


def _socket(fields: int) -> Network:
    """The wires of the paper's Figure 4: what enters goes to the controller, and what it emits leaves."""
    numbers = [str(field + 1) for field in range(fields)]
    return Network(
        StateSpace.static(np.kron([[0, 1], [1, 0]], np.eye(2 * fields))),
        inputs=[f"{number}.{VACUUM}" for number in numbers] + numbers,
        outputs=[f"{number}.spare" for number in numbers] + numbers,
    )


class _Plan:
    """The links and the network's own ports that the paths read so far ask for."""

    def __init__(self, network: Network, components: tuple[str, ...]) -> None:
        self.components = components
        self.sealed = {"input": network.sealed_inputs, "output": network.sealed_outputs}
        self.ports = {
            side: tuple(name for name in names if not name.startswith(f"{CONTROLLER}."))
            for side, names in (("input", network.open_inputs), ("output", network.open_outputs))
        }
        self.used: dict[tuple[str, str], str] = {}
        self.links: dict[str, str] = {}
        self.inputs: dict[str, str] = {}
        self.outputs: dict[str, str] = {}
        self.fields = 0

    def follow(self, stops: list[str], place: str) -> None:
        if fold(stops[0]) == CONTROLLER:
            stops = [VACUUM, *stops]
        if fold(stops[-1]) == CONTROLLER:
            stops = [*stops, DUMP]
        if len(stops) < 2 or not all(stops) or all(map(self._is_label, stops)):
            raise InputError(
                'a path is two or more names joined by "->", and passes through a component. '
                + suggest(stops[len(stops) // 2], self.ports["input"])
            )
        if fold(stops[0]) == DUMP or fold(stops[-1]) == VACUUM:
            raise InputError(f'a path runs from "{VACUUM}" to "{DUMP}", not the other way.')
        source = None if self._is_label(stops[0]) else self._claim("output", stops[0], place)
        for position, stop in enumerate(stops[1:], start=2):
            is_last = position == len(stops)
            if is_last and source is not None and self._is_label(stop):
                self.outputs[source] = source if fold(stop) == DUMP else _unused(stop, self.outputs)
                return
            sink, following = self._pass_through(stop, is_last, place)
            if source is None:
                self.inputs[sink] = sink if fold(stops[0]) == VACUUM else _unused(stops[0], self.inputs)
            else:
                self.links[source] = sink
            source = following

    def require_complete(self) -> None:
        for side, fix in (("input", f"{VACUUM} -> {{}}"), ("output", f"{{}} -> {DUMP}")):
            for port in self.ports[side]:
                if (side, port) not in self.used:
                    raise InputError(
                        f"paths: the {side} of {port} is not connected. Put it in a path, as in "
                        f'"{fix.format(port)}".'
                    )

    def _pass_through(self, stop: str, is_last: bool, place: str) -> tuple[str, str | None]:
        if fold(stop) == CONTROLLER:
            self.fields += 1
            return f"{CONTROLLER}.{self.fields}.{VACUUM}", f"{CONTROLLER}.{self.fields}.spare"
        return self._claim("input", stop, place), None if is_last else self._claim("output", stop, place)

    def _is_label(self, stop: str) -> bool:
        return "." not in stop and fold(stop) not in (CONTROLLER, *map(fold, self.components))

    def _claim(self, side: str, stop: str, place: str) -> str:
        if fold(stop).startswith(f"{CONTROLLER}."):
            raise InputError(f'write "{CONTROLLER}" with no port name. Each mention is one of its fields.')
        if stop in self.sealed[side]:
            raise InputError(f"the {side} of {stop} belongs to the environment. Use a mirror of that rate.")
        port = self.ports[side][find(stop, self.ports[side], f"{side} port")]
        if (side, port) in self.used:
            raise InputError(
                f"the {side} of {port} is connected twice, here and in {self.used[side, port]}. A field can "
                "be split or merged only by a beam splitter."
            )
        self.used[side, port] = place
        return port
