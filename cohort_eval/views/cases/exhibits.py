"""Cases opened for viewing, from their stores."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from ...audit import words
from ...audit.model import Audit
from ...errors import InputError
from ...names import ALL
from ...results.viewer import open_case
from .segments import SegmentOverlay, find_segment
from .slices import Overlay, Picture, Spot

_OPENED: WeakKeyDictionary[Audit, dict[tuple[Any, ...], Any]] = WeakKeyDictionary()


class Exhibit(NamedTuple):
    name: str
    score: str
    picture: Picture | None = None
    legend: list[tuple[str, str]] | None = None
    problem: str = ""


def open_overlay(
    audit: Audit, case: dict[str, Any], label: str, scoring: str = "strict", rater: str = ""
) -> tuple[Overlay, Spot]:
    """A row of the cases, and where its error is. Finding that reads the volumes, so it is remembered."""
    opened = _OPENED.setdefault(audit, {})
    if (key := (_name(case), label, scoring, rater)) not in opened:
        view = open_case(audit.results, *_name(case), rater).showing(label)
        overlay = Overlay(view, label, audit.results.settings, scoring)
        opened[key] = overlay, overlay.locate()
    return opened[key]


def open_segment(
    audit: Audit, case: dict[str, Any], side: str, segment: int
) -> tuple[SegmentOverlay, Spot] | None:
    """None if that side has no such id."""
    opened = _OPENED.setdefault(audit, {})
    if (key := (_name(case), side, segment)) not in opened:
        view = open_case(audit.results, *_name(case))
        opened[key] = find_segment(
            SegmentOverlay(view, ALL, audit.results.settings, side=side, segment=segment)
        )
    return opened[key]


def exhibit(
    audit: Audit, case: dict[str, Any], metric: str, scoring: str = "strict", label: str = ""
) -> Exhibit:
    """One of `overview.worst_cases`, on its slice with most error. `label` is what to call its label."""
    name = ", ".join(filter(None, [words.scan_name(case), case.get("site"), audit.names[case["method"]]]))
    title = words.series_title(audit.results, metric, label or case["label"])
    score = f"{title}: {words.number(case['value'])}"
    try:
        overlay, spot = open_overlay(audit, case, case["label"], scoring)
        return Exhibit(name, score, overlay.picture(spot.axis, spot.cursor, spot.extent), overlay.legend())
    except InputError as error:
        return Exhibit(name, score, problem=str(error))


def _name(case: dict[str, Any]) -> tuple[str, str, str | None]:
    return case["subject"], case["method"], case.get("session") or None
