"""Pieces of HTML. A plain string is always escaped, so users' text stays text."""

import base64
import html
from collections.abc import Iterable, Sequence

from qjax.report.wording import printable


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


def table(rows: Iterable[Sequence[str]]) -> Markup:
    """The first cell of each row is its heading."""
    return tag(
        "table", *(tag("tr", tag("th", name), *(tag("td", cell) for cell in cells)) for name, *cells in rows)
    )


def figure(svg: bytes, caption: str) -> Markup:
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return tag("figure", Markup(f'<img alt="{joined(caption)}" src="{source}">'), tag("figcaption", caption))
