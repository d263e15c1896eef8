"""The numbers behind a table's text, by which its rows can be sorted."""

import math
import re
import sys
from collections.abc import Iterable

_NUMBER = r"[-+]?(?:inf\b|\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)"
_LEADING = re.compile(rf"(<|>|under |up to |) ?({_NUMBER})(?=$|[ ,%])")
_ANY, _PLAIN = re.compile(_NUMBER), re.compile(rf"(?!0\d){_NUMBER}")
_BLANK = ("", "–")


def sort_keys(cells: Iterable[str]) -> dict[str, float] | None:
    """For each text, the number that it starts with. None if some text starts with none.

    Texts that start alike, as two intervals can, are set one last bit apart, in the order of what follows.
    """
    numbers = {}
    for text in set(cells).difference(_BLANK):
        if not (found := _LEADING.match(text)):
            return None
        side = {"<": -1, "under ": -1, ">": 1}.get(found[1], 0)
        numbers[text] = _value(found[2]), side, [_value(n) for n in _ANY.findall(text, found.end())], text
    keys: dict[str, float] = {}
    ceiling = math.inf
    for value, *_, text in sorted(numbers.values(), reverse=True):
        keys[text] = min(max(value, -sys.float_info.max / 2), ceiling)
        ceiling = math.nextafter(keys[text], -math.inf)
    return keys or None


def plain_numbers(cells: Iterable[str]) -> dict[str, float] | None:
    """For each text, its number. None if some text says more than that, as `007` or `3 of 5` does."""
    texts = set(cells).difference(_BLANK)
    return {text: _value(text) for text in texts} if texts and all(map(_PLAIN.fullmatch, texts)) else None


def _value(text: str) -> float:
    return float(text.replace(",", ""))
