"""Which predictions are most likely to be wrong, and why."""

import pandas as pd

from ..memo import remembered
from ..misses import is_due
from ..tables import AuditTables
from .signals import signals


@remembered
def risks(audit: AuditTables) -> pd.DataFrame:
    """A row per case that is due, indexed by its position in `results.cases`, in that order.

    - `risk`: from 0 to 1, and higher is worse. It orders the cases, and is neither a probability nor an
      error. A missing or failed prediction has 1. NaN if there is nothing to judge the case by.
    - `reasons`: sentences in plain words, which name no subject. Empty if nothing stands out.
    """
    cases = audit.results.cases.reset_index(drop=True)
    cases, found = cases[is_due(cases)], signals(audit).groupby(level=0)
    score = found["unusualness"].mean() + 10 * (1 - found["agreement"].mean()).fillna(0)
    risk = (score / (1 + score)).reindex(cases.index)
    is_lost = risk.isna() & cases["status"].isin(["missing", "failed"])
    reasons = is_lost.map({True: "The prediction is missing or could not be read.", False: ""})
    return pd.DataFrame({"risk": risk.mask(is_lost, 1.0), "reasons": reasons})
