"""Which scans and voxels a study's figures are over, as a caption or a methods paragraph says it."""

from collections.abc import Iterator

import pandas as pd

from ..audit import partial, words
from ..audit.misses import is_due, is_unreferenced, lacks_reference
from ..audit.model import Audit
from ..names import WHOLE


def scans_in(audit: Audit, cases: pd.DataFrame) -> int:
    return len(cases.drop_duplicates(audit.results.keys[:-1]))


def scored(audit: Audit) -> str:
    """Such as '30 scans of 28 subjects at 3 sites'."""
    cases = audit.scores.cases
    scans, subjects = scans_in(audit, cases), cases["subject"].nunique()
    text = words.plural(subjects, "subject")
    if scans > subjects:
        text = f"{words.plural(scans, 'scan')} of {text}"
    return f"{text} at {words.plural(cases['site'].nunique(), 'site')}" if audit.site else text


def cohort(audit: Audit) -> str:
    """The same, with the scans that are left out."""
    text, cases = scored(audit), audit.results.cases
    left_out = {
        "after excluding {}": cases["status"].to_numpy() == "excluded",
        "leaving out {} without a usable reference": lacks_reference(cases),
        "leaving out {} for which the study has no reference": is_unreferenced(cases) & is_due(cases),
    }
    for phrase, chosen in left_out.items():
        if count := scans_in(audit, cases[chosen]):
            text += ", " + phrase.format(words.plural(count, "scan"))
    return text


def selection(region: str, scoring: str | None) -> Iterator[str]:
    if region != WHOLE:
        yield f"Only the voxels within the region {region} are scored."
    if scoring:
        yield f"The scoring is {scoring.replace('pvee', 'PVEE')}."


def partial_methods(audit: Audit) -> Iterator[str]:
    if note := partial.medians_note(audit.results, audit.scores, audit.names):
        yield note
    for part in partial.parts(audit.results, audit.scores):
        if not part.scans:
            yield f"{part.described(audit.names)}, and has no column."
