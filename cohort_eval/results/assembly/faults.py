"""A reference that one case shows to be unusable is so for every method."""

from dataclasses import replace

from ..model import Results


def with_shared_faults(results: Results) -> Results:
    """A case that was scored proves that the methods had different references, and nothing is shared."""
    cases, scan = results.cases, results.keys[:-1]
    if not (is_shown := cases["fault"] == "reference").any():
        return results
    by_scan = [cases[key] for key in scan]
    reasons = cases["message"].where(is_shown).groupby(by_scan).transform("first")
    is_scored = (cases["status"] == "ok").groupby(by_scan).transform("any")
    shares = reasons.notna() & ~is_scored & ~is_shown & (cases["status"] != "not_run")
    cases = cases.assign(
        fault=cases["fault"].mask(shares, "reference"), message=cases["message"].mask(shares, reasons)
    )
    refused = results.details["grid_settings"].merge(cases.loc[cases["fault"] == "grid", results.keys])
    return replace(results, cases=cases, details=results.details | {"grid_settings": refused})
