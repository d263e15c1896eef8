"""Which comparisons a study needs of each scan."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

from .cases import Case, Kind, by_scan
from .settings.model import Settings


def comparisons(cases: list[Case], settings: Settings) -> list[Case]:
    """One for each of the cases, and the further ones that the settings ask for."""
    if not settings.measuring:
        return cases
    return [due for scan in by_scan(cases) for due in _of_scan(scan, settings)]


def _of_scan(cases: list[Case], settings: Settings) -> Iterator[Case]:
    predicted = []
    for case in sorted(cases, key=lambda case: case.method):
        if case.excluded or case.is_not_run or (case.is_unreferenced and case.missing):
            yield case
            continue
        if not case.is_unreferenced:
            yield case
        # A reference must not change what is measured, or scans with one would not stand for those without.
        if case.is_unreferenced or _has_prediction(case):
            predicted.append(case)
            yield _against(case, case, "alone")
    if settings.references == "optional" and settings.agreement_metrics:
        for case, other in combinations(predicted, 2):
            yield replace(_against(case, other, "methods"), image=None)


def _has_prediction(case: Case) -> bool:
    return case.prediction is not None or (bool(case.probabilities) and not case.missing)


def _against(case: Case, other: Case, kind: Kind) -> Case:
    return replace(
        case,
        kind=kind,
        other=other.method,
        reference=other.prediction,
        reference_probabilities=other.probabilities,
        raters={},
        masks={},
        missing=None,
        lacks_reference=False,
    )
