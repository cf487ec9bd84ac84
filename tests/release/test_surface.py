"""A program written against a release keeps working. If this fails, mend the code."""

import json
from pathlib import Path

import pytest

from tests.release.surface import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def breaks(old, new):
    """Whether a call that ``old`` accepted would fail, or mean something else, under ``new``."""
    if old is None or new is None:
        return old != new
    named = [each for each in old if not each[1].startswith("VAR_")]
    if not named and len(old) == 2:  # It took anything, in order to refuse it.
        return False
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(named):
        if name not in now or default not in (None, now[name][2]):
            return True
        if kind in POSITIONAL and now[name][:2] != (place, kind):
            return True
    added = [each for each in new if each[0] not in {name for name, *_ in old}]
    return any(default is None and not kind.startswith("VAR_") for _, kind, default in added)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_names_and_signatures_hold(release):
    released, today = json.loads(release.read_text()), surface()
    assert [name for name in released if name not in today] == []
    assert [name for name, old in released.items() if breaks(old, today[name])] == []


def test_the_guard_tells_a_break_from_an_addition():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not breaks([a], [a, b])
    for changed in ([a], [b, a], [a, [*b[:2], "2"]], [a, ["b", "KEYWORD_ONLY", "1"]]):
        assert breaks([a, b], changed)
    assert breaks([a], [a, [*b[:2], None]])
