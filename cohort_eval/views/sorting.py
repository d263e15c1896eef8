"""The numbers behind a table's text, by which its rows can be sorted."""

import math
import re
from collections.abc import Iterable

from ..audit.words import MEAN

_NUMBER = r"[-+]?(?:inf\b|\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)"
_LEADING = re.compile(rf"(<|>|under |up to |) ?({_NUMBER})(?=$|[ ,%])")
_ANY, _PLAIN = re.compile(_NUMBER), re.compile(rf"(?!0\d){_NUMBER}")
_BLANK = ("", "–")
_LARGEST = 9e15  # a browser's grid refuses larger finite numbers


def sort_keys(cells: Iterable[str]) -> dict[str, float] | None:
    """For each text, the number that it starts with. None if some text starts with none.

    Texts that start with one finite number, as two intervals can, are set a last bit apart by what follows.
    """
    numbers = {}
    for text in set(cells).difference(_BLANK):
        # The mean's row stands before labels that are numbers.
        if not (found := _LEADING.match("-inf" if text == MEAN else text)):
            return None
        side = {"<": -1, "under ": -1, ">": 1}.get(found[1], 0)
        numbers[text] = _value(found[2]), side, [_value(n) for n in _ANY.findall(text, found.end())], text
    if not _fit(value for value, *_ in numbers.values()):
        return None
    keys: dict[str, float] = {}
    ceiling = math.inf
    for value, *_, text in sorted(numbers.values(), reverse=True):
        keys[text] = value if math.isinf(value) else min(value, ceiling)
        ceiling = math.nextafter(keys[text], -math.inf)
    return keys or None


def plain_numbers(cells: Iterable[str]) -> dict[str, float] | None:
    """For each text, its number. None if some text says more than that, as `007` or `3 of 5` does."""
    texts = set(cells).difference(_BLANK)
    if not texts or not all(map(_PLAIN.fullmatch, texts)):
        return None
    numbers = {text: _value(text) for text in texts}
    return numbers if _fit(numbers.values()) else None


def _fit(values: Iterable[float]) -> bool:
    return not any(_LARGEST < abs(value) < math.inf for value in values)


def _value(text: str) -> float:
    return float(text.replace(",", ""))
