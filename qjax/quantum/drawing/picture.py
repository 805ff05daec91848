"""A set-up as one SVG picture, with its beams, ports and values."""

import html
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

from qjax._names import fold
from qjax.quantum.drawing.labels import Label, Words, label, plain_words, shortened
from qjax.quantum.drawing.plan import CONTROLLER, DUMP, VACUUM, Lane, Port, arrange

# In pixels. A character's width is that of the widest common sans-serif font, since none can be measured.
FONT, CHARACTER, LINE = 12, 7.0, 15
MARGIN, PADDING, GAP, LANE, PORT, TRACK = 10, 9, 42, 44, 20, 9
BEAM, INK, FAINT = "#c8372d", "#1c2128", "#59636e"
MOST_TIES = 3  # couplings that are tied to their modes by lines; more would hide the beams
LEAST_ROW = 420  # of the components that no beam meets

Tables = Mapping[str, Mapping[str, Any]]


def draw(tables: Tables, paths: Sequence[str], words: Words = plain_words) -> str:
    """`tables` give each component's `type` and arguments, and `paths` are as `connect` takes them."""
    return _Picture(tables, paths, words).svg()


class _Picture:
    def __init__(self, tables: Tables, paths: Sequence[str], words: Words) -> None:
        self.tables, self.plan = tables, arrange(tables, paths)
        plan, every = self.plan, {CONTROLLER: {"type": CONTROLLER}, **tables}
        self.labels = {name: label(name, table, words) for name, table in every.items()}
        self.placed = [name for name in plan.columns if name]

        widths = [0.0] * (max(plan.columns.values(), default=0) + 1)
        for name in self.placed:
            widths[plan.columns[name]] = max(widths[plan.columns[name]], self._width(name))
        self.left = (
            MARGIN + max((_length(shortened(lane.source or "")) for lane in plan.lanes), default=0) + 6
        )
        self.edges = list(accumulate((width + GAP for width in widths), initial=self.left + GAP))
        self.right = self.edges[-1]

        heads = [0.0] * len(plan.lanes)
        for name in self.placed:
            top = plan.lanes_of(name)[0]
            heads[top] = max(heads[top], _head(self.labels[name]))
        self.levels = list(accumulate((head + LANE for head in heads), initial=MARGIN - LANE / 2))[1:]
        self.floor = max(self.levels, default=-PORT) + PORT + TRACK

        self.boxes = {name: self._box(name) for name in self.placed}
        self.width = self.right + max((_length(shortened(lane.sink or "")) for lane in plan.lanes), default=0)
        self.width += 2 * MARGIN
        self.height = self.floor + TRACK * len(plan.returns)
        self._place_the_rest([name for name in tables if name not in self.placed])

    def svg(self) -> str:
        size = f'width="{self.width:.0f}" height="{self.height:.0f}"'
        view = f'viewBox="0 0 {self.width:.0f} {self.height:.0f}"'
        shapes = [
            f'<rect {size} rx="6" fill="#fff"/>',
            *self._ties(),
            *(_component(self.labels[name], *box) for name, box in self.boxes.items()),
            *(self._return(track, *pair) for track, pair in enumerate(self.plan.returns)),
            *(self._lane(lane, level) for lane, level in zip(self.plan.lanes, self.levels, strict=True)),
        ]
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" {size} {view} '
            f'font-family="system-ui, sans-serif" font-size="{FONT}" role="img">\n'
            + "\n".join(shapes)
            + "\n</svg>\n"
        )

    def _port_text(self, port: Port) -> str:
        texts = self.labels[port.component].ports
        only = next(iter(texts.values())) if len(texts) == 1 and not port.name else shortened(port.name)
        return texts.get(port.name, only)

    def _width(self, name: str) -> float:
        own = self.labels[name]
        ports = [self._port_text(p) for lane in self.plan.lanes for p in lane.ports if p.component == name]
        lengths = [1.1 * _length(own.title) + 22, *map(_length, own.lines), *(_length(p) + 14 for p in ports)]
        return max(lengths) + 2 * PADDING

    def _box(self, name: str) -> tuple[float, float, float, float]:
        lanes, column = self.plan.lanes_of(name), self.plan.columns[name]
        top = self.levels[lanes[0]] - PORT / 2 - _head(self.labels[name])
        width = self.edges[column + 1] - self.edges[column] - GAP
        return self.edges[column], top, width, self.levels[lanes[-1]] + PORT / 2 + 7 - top

    def _place_the_rest(self, names: list[str]) -> None:
        """Couplings, and modes with no port, stand in rows below the beams."""
        x, top = float(MARGIN), self.height + MARGIN
        for name in names:
            width, height = self._width(name), _head(self.labels[name]) + 2
            if x > MARGIN and x + width > max(self.width, LEAST_ROW):
                x, top = MARGIN, self.height + MARGIN
            self.boxes[name] = x, top, width, height
            self.width, self.height = (
                max(self.width, x + width + MARGIN),
                max(self.height, top + height + MARGIN),
            )
            x += width + GAP / 2

    def _ties(self) -> list[str]:
        couplings = [name for name in self.tables if self.tables[name].get("type", "").endswith("coupling")]
        centres = {
            fold(name): f"{x + w / 2:.0f} {y + h - LINE:.0f}" for name, (x, y, w, h) in self.boxes.items()
        }
        return [
            f'<path d="M{centres[fold(name)]}L{centres[owner]}" stroke="{self.labels[name].look.line}" '
            'stroke-width="1.5" stroke-dasharray="4 3"/>'
            for name in (couplings if len(couplings) <= MOST_TIES else ())
            for mode in self.tables[name]["modes"]
            if (owner := fold(mode.partition(".")[0])) in centres
        ]

    def _sides(self, port: Port) -> tuple[float, float]:
        column = self.plan.columns[port.component]
        return self.edges[column], self.edges[column + 1] - GAP

    def _lane(self, lane: Lane, y: float) -> str:
        start = self.left if lane.source else sum(self._sides(lane.ports[0])) / 2
        end = self.right - 8 if lane.sink else sum(self._sides(lane.ports[-1])) / 2
        shapes = [_beam(f"M{start:.0f} {y:.0f}H{end:.0f}")]
        for place, port in enumerate(lane.ports):
            if port.component:
                left, right = self._sides(port)
                shapes.append(_port(self._port_text(port), left, right, y, self.labels[port.component]))
                shapes += [_arrow(left, y)] if place or lane.source else []
        if lane.source:
            shapes.append(_end_label(lane.source, start - 6, y, "end"))
        if lane.sink:
            block = f'<rect x="{end:.0f}" y="{y - 7:.0f}" width="6" height="14" fill="{FAINT}"/>'
            shapes.append(block if fold(lane.sink) == DUMP else _arrow(end + 7, y))
            shapes.append(_end_label(lane.sink, end + 12, y, "start"))
        return "\n".join(shapes)

    def _return(self, track: int, origin: int, target: int) -> str:
        """Round below all the lanes."""
        leaving, entering = (
            self._sides(self.plan.lanes[origin].ports[-1]),
            self._sides(self.plan.lanes[target].ports[0]),
        )
        shift, y = 5 * (track % 3), self.floor + TRACK * track
        out, back = leaving[1] + 9 + shift, entering[0] - 13 - shift
        route = f"M{sum(leaving) / 2:.0f} {self.levels[origin]:.0f}H{out:.0f}V{y:.0f}H{back:.0f}"
        route += f"V{self.levels[target]:.0f}H{sum(entering) / 2:.0f}"
        return _beam(route) + _arrow(entering[0], self.levels[target]) + _arrow((out + back) / 2, y, -1)


def _component(own: Label, x: float, y: float, width: float, height: float) -> str:
    line, fill, symbol = own.look
    return "".join(
        [
            f'<rect x="{x:.0f}" y="{y:.0f}" width="{width:.0f}" height="{height:.0f}" rx="7" fill="{fill}" '
            f'stroke="{line}"/>',
            f'<path transform="translate({x + PADDING:.0f} {y + 7:.0f})" d="{symbol}" fill="none" '
            f'stroke="{line}" stroke-width="1.4"/>',
            _text(own.title, x + PADDING + 22, y + 19, f'fill="{line}" font-weight="bold"'),
            *(
                _text(text, x + PADDING, y + 38 + LINE * row, f'fill="{INK}"')
                for row, text in enumerate(own.lines)
            ),
        ]
    )


def _port(text: str, left: float, right: float, y: float, owner: Label) -> str:
    centre, width = (left + right) / 2, right - left - 2 * PADDING if text else 10
    height = PORT if text else 10
    return (
        f'<rect x="{centre - width / 2:.0f}" y="{y - height / 2:.0f}" width="{width:.0f}" height="{height}" '
        f'rx="{height / 2}" fill="#fff" stroke="{owner.look.line}"/>'
    ) + _text(text, centre, y + 4, f'fill="{INK}" text-anchor="middle"')


def _beam(route: str) -> str:
    """On a pale rim, so that it plainly passes over what it crosses."""
    return "".join(
        f'<path d="{route}" fill="none" stroke="{colour}" stroke-width="{width}" stroke-linejoin="round"/>'
        for colour, width in (("#fff", 6), (BEAM, 2))
    )


def _arrow(tip: float, y: float, direction: int = 1) -> str:
    return f'<path d="M{tip:.0f} {y:.0f}l{-8 * direction} -4.5v9Z" fill="{BEAM}"/>'


def _end_label(name: str, x: float, y: float, anchor: str) -> str:
    style = f'fill="{FAINT}" font-style="italic"' if fold(name) in (VACUUM, DUMP) else f'fill="{INK}"'
    return _text(shortened(name), x, y + 4, f'{style} text-anchor="{anchor}"')


def _text(text: str, x: float, y: float, style: str) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{html.escape(text)}</text>' if text else ""


def _length(text: str) -> float:
    return CHARACTER * len(text)


def _head(own: Label) -> float:
    return 32 + LINE * len(own.lines)
