"""Signs that a study did not score what its author meant it to."""

from collections.abc import Iterator

from ..audit import words
from ..audit.model import Audit
from ..audit.summary import medians
from ..errors import CohortEvalError
from ..results.reviews import location_in, read_reviews
from ..study.tables.reviews import EXCLUDE

_MANY_LABELS, _NO_OVERLAP = 20, 0.01


def doubts(audit: Audit) -> list[str]:
    return [*_unheeded_marks(audit), *_arbitrary_ids(audit)]


def _unheeded_marks(audit: Audit) -> Iterator[str]:
    results = audit.results
    try:
        reviews = read_reviews(results.folder).values() if results.folder else ()
    except CohortEvalError as error:
        yield f"The marks cannot be read, so some may not be heeded. {error}"
        return
    if marked := {review.key[:2] for review in reviews if review.mark == EXCLUDE}:
        cases = results.cases[results.cases["status"] != "excluded"]
        keys = cases.reindex(columns=["subject", "session"], fill_value="").fillna("")
        scans = keys.itertuples(index=False, name=None)
        if count := len(marked.intersection(scans)):
            yield (
                f"These results still count {words.plural(count, 'scan')} marked 'exclude'. Run the study "
                f"with --set exclude={location_in(results.folder)}, or with that key in its file."
            )


def _arbitrary_ids(audit: Audit) -> Iterator[str]:
    if audit.results.study.get("labels") or "dice" not in audit.metrics:
        return
    dice = medians(audit.plain(["dice"]))
    if len(dice) >= _MANY_LABELS and (dice < _NO_OVERLAP).mean() > 0.9:
        yield (
            f"Nearly all of the {len(dice):,} labels have a Dice of 0. If their ids are arbitrary, as those "
            "of cells or neurons are, set instances: true."
        )
