"""Look-up of the names that users type, with a suggestion when one is misspelt."""

import difflib
import reprlib
import unicodedata
from collections.abc import Iterable
from typing import Any

from qjax._checks import InputError

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 80


def quote(value: Any) -> str:
    """`repr`, cut to a length that fits in a message."""
    return _SHORT.repr(value)


def fold(name: str) -> str:
    """`name` without its case, or the differences between Unicode's ways to write one letter."""
    return unicodedata.normalize("NFKC", name).casefold()


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    choices, typed = list(known), name[:200]
    if close := difflib.get_close_matches(fold(typed), list(map(fold, choices)), n=1):
        # Case alone can tell two names apart, as it does MHz from mHz.
        nearest = difflib.get_close_matches(typed, [c for c in choices if fold(c) == close[0]], n=1, cutoff=0)
        return f"Did you mean {nearest[0]!r}?"
    listed = ", ".join(choices[:24]) + (", ..." if len(choices) > 24 else "")
    return f"Choose from: {listed}." if choices else "There is none to choose from."


def find(name: str | int, known: tuple[str, ...], what: str) -> int:
    """The position of `name` in `known`.

    Case may differ, and "cavity" stands for "cavity.left", as long as only one name fits.
    """
    if isinstance(name, int) and not isinstance(name, bool) and 0 <= name < len(known):
        return name
    if not isinstance(name, str):
        raise InputError(f"there is no {what} {quote(name)}. {suggest('', known)}")
    if name in known:
        return known.index(name)
    folded = fold(name)
    fits = [choice for choice in known if fold(choice) == folded]
    fits = fits or [choice for choice in known if fold(choice).startswith(folded + ".")]
    if len(fits) == 1:
        return known.index(fits[0])
    if fits:
        raise InputError(f"{quote(name)} could be more than one {what}. {suggest('', fits)}")
    raise InputError(f"there is no {what} {quote(name)}. {suggest(name, known)}")
