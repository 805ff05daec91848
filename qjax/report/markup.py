"""Pieces of HTML. A plain string is always escaped, so users' text stays text."""

import base64
import html
from collections.abc import Iterable, Sequence

from qjax.report.wording import printable

LEAST_SCALE = 0.7


class Markup(str):
    """Text that is HTML already."""


def joined(*children: str) -> Markup:
    pieces = (child if isinstance(child, Markup) else html.escape(printable(child)) for child in children)
    return Markup("".join(pieces))


def tag(name: str, *children: str, kind: str = "") -> Markup:
    opening = f'{name} class="{kind}"' if kind else name
    return Markup(f"<{opening}>{joined(*children)}</{name}>\n")


def section(title: str, *children: str) -> Markup:
    return tag("section", tag("h2", title), *children)


def table(rows: Iterable[Sequence[str]], heads: Sequence[str] = ()) -> Markup:
    """The first cell of each row is its heading. `heads` name the columns."""
    head = tag("thead", tag("tr", *(tag("th", name) for name in heads))) if heads else ""
    lines = (tag("tr", tag("th", name), *(tag("td", cell) for cell in cells)) for name, *cells in rows)
    return tag("table", head, *lines)


def figure(svg: bytes, caption: str) -> Markup:
    return tag("figure", _image(svg, caption), tag("figcaption", caption))


def drawing(svg: str, caption: str) -> Markup:
    """It shrinks to fit the page only while its text can be read, and then scrolls."""
    width = int(svg.split('width="', 1)[1].partition('"')[0])
    image = _image(svg.encode(), caption, f' style="min-width: {LEAST_SCALE * width:.0f}px"')
    return tag("figure", tag("div", image, kind="drawing"), tag("figcaption", caption))


def _image(svg: bytes, caption: str, style: str = "") -> Markup:
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return Markup(f'<img alt="{joined(caption)}" src="{source}"{style}>')
