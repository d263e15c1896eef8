"""The results that the server shows, read once for all visitors and again when a run replaces them."""

from functools import lru_cache

from cohort_eval import open_results, storage
from cohort_eval.audit.model import Audit

FOLDER_VARIABLE = "COHORT_EVAL_DASHBOARD_FOLDER"
WRITING_VARIABLE = "COHORT_EVAL_DASHBOARD_WRITES"  # not empty if visitors may mark cases
AGAINST_VARIABLE = "COHORT_EVAL_DASHBOARD_AGAINST"  # the earlier results folder, if any


def load(folder: str) -> Audit:
    return _load(folder, stamp(folder))


@lru_cache(maxsize=1)
def _load(folder: str, written: str) -> Audit:
    audit = Audit(open_results(folder))
    _ = audit.findings, audit.ranking  # what the first page needs
    return audit


def stamp(folder: str) -> str:
    """Each writing of the results has an id of its own."""
    return storage.json_attributes(storage.join(folder, "results.zarr")).get("id", "")
