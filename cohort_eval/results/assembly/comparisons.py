"""What the results keep of the comparisons that are not of a method with the scan's reference."""

from collections.abc import Iterator
from dataclasses import replace

from ...errors import listed
from ...families.catalogue.registry import FAMILIES
from ...names import WHOLE
from ...study.cases import Case, Role
from ..model import Results
from ..outcome import READ, Outcome

_MEASURES = [table.name for family in FAMILIES.values() if family.measures_one for table in family.tables]


def as_stored(case: Case, outcome: Outcome) -> Outcome:
    if not case.is_expected:
        return _as_details(case, outcome)
    if not case.is_unreferenced or outcome.status in ("excluded", "not_run"):
        return outcome
    if outcome.status != "ok":
        return Outcome(outcome.status, outcome.notes, fault="both")
    details = {name: outcome.details[name] for name in (*_MEASURES, "voxel_sizes")}
    details["inputs"] = [row for row in outcome.details["inputs"] if not Role(row[0]).is_truth]
    return replace(outcome, status="unreferenced", details=details)


def _as_details(case: Case, outcome: Outcome) -> Outcome:
    is_done = outcome.status == "ok"
    details = {name: rows for name, rows in outcome.details.items() if name in _MEASURES}
    details["further_comparisons"] = [(case.kind, case.other, "" if is_done else outcome.message)]
    if case.kind == "methods":
        details["method_agreement"] = [
            (case.other, row.label, metric, value)
            for row, values in zip(outcome.rows, outcome.values.tolist(), strict=True)
            for metric, value in zip(outcome.metrics, values, strict=True)
            if (row.region, row.scoring) == (WHOLE, "strict") and value == value
        ]
    return Outcome(outcome.status, [], details=details)


def failed_comparisons(results: Results) -> Iterator[str]:
    """Those that no failed case accounts for, such as two methods on different grids."""
    keys, further = results.keys, results.details["further_comparisons"]
    if (failed := further[further["message"] != ""]).empty:
        return
    read = results.cases.loc[results.cases["status"].isin(READ), keys]
    failed = failed.merge(read).merge(read.rename(columns={"method": "other"}))
    for kind, rows in failed.groupby("kind"):
        scans = rows[keys[:-1]].drop_duplicates()
        names = listed((" / ".join(filter(None, scan)) for scan in scans.itertuples(index=False)), 3)
        what = "measured on their own" if kind == "alone" else "compared with each other"
        yield (
            f"In {len(scans):,} scan(s) ({names}), some predictions could not be {what}, which leaves less "
            f"to judge their risk by. The first reason: {rows['message'].iloc[0]}"
        )
