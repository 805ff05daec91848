"""interface.json was made from the first release. Add a later release beside it; never make it again."""

import json
from pathlib import Path

import pytest

from tests.released.interface import interface

RELEASED = json.loads((Path(__file__).parent / "interface.json").read_text(encoding="utf-8"))


def accepts_the_same_calls(old, new):
    """A parameter may gain a default, and new ones may follow if they have one."""

    def kept(was):
        return next((now for now in new if was in (now, now.partition("=")[0])), None)

    if not all(map(kept, old)):
        return False
    positional = [[entry for entry in entries if entry[0] != "*"] for entries in ([*map(kept, old)], new)]
    added = set(new) - set(map(kept, old))
    in_order = positional[1][: len(positional[0])] == positional[0]
    return in_order and all("=" in entry or entry.startswith("**") for entry in added)


def test_every_released_name_argument_and_flag_still_works():
    today = interface()
    assert not RELEASED.keys() - today.keys()
    assert not [
        name for name, old in RELEASED.items() if old and not accepts_the_same_calls(old, today[name])
    ]


@pytest.mark.parametrize(
    "new", [["b", "a"], ["a"], ["a", "b=2"], ["a", "*b=1"], ["a", "b=1", "c"], ["a", "c=0", "b=1"]]
)
def test_a_break_would_be_noticed(new):
    assert accepts_the_same_calls(["a", "b=1"], ["a=0", "b=1", "*c=2"])
    assert not accepts_the_same_calls(["a", "b=1"], new)
