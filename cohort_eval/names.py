"""Names that have a fixed meaning along the axes of the results."""

from collections.abc import Iterable

WHOLE = "whole"  # the region that is always scored
ALL = "all"  # in place of a label: the segmentation as a whole
BACKGROUND = "background"
SCORINGS = ("strict", "pvee", "fuzzy")


def is_value_name(name: str) -> bool:
    """Whether a name is that of a label named by its number."""
    return name.removeprefix("-").isdecimal() and str(int(name)) == name and name != "0"


def in_order(names: Iterable[str]) -> tuple[str, ...]:
    """Distinct names: numbers ascending, then the others as they came."""
    return tuple(sorted(dict.fromkeys(names), key=lambda n: (0, int(n)) if is_value_name(n) else (1, 0)))
