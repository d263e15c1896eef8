"""The few numbers by which a prediction can be judged without its reference."""

import numpy as np
import pandas as pd

from ..memo import remembered
from ..misses import is_due
from ..scores import positions
from ..tables import AuditTables


@remembered
def signals(audit: AuditTables) -> pd.DataFrame:
    """A row per measured case and label or group, indexed by the case's position in `results.cases`.

    No column depends on a reference. A missing or failed prediction has no row. Instances have one row a
    case, with the label `all` and only `agreement`.

    - `label`
    - `volume`: 0 if the prediction lacks the label.
    - `agreement`: the mean Dice with the other methods, or for instances the first judged score from 0 to 1.
      NaN without another method, or if none has the label.
    - `unusualness`: 0 or more, and finite. It is about 1 for a label that is typical of this method in this
      cohort, and grows as a logarithm. NaN if there are too few scans to learn from.
    """
    results = audit.results
    cases = results.cases.reset_index(drop=True)
    cases, table, pairs = (
        cases[is_due(cases)],
        results.details["measures"],
        results.details["method_agreement"],
    )
    pairs = pairs[pairs["metric"] == "dice"]
    both = pd.concat([pairs, pairs.assign(method=pairs["other"])])
    place = [*results.keys, "label"]
    table = table.merge(both.groupby(place, as_index=False).agg(agreement=("value", "mean")), "left", place)
    series = [table["method"], table["label"]]
    size = np.log1p(table["volume"])
    distance = (size - size.groupby(series).transform("median")).abs()
    table["unusualness"] = np.log1p(distance / distance.groupby(series).transform("median").clip(lower=0.01))
    at = positions(cases, table, results.keys)
    return table.loc[at >= 0, ["label", "volume", "agreement", "unusualness"]].set_axis(
        cases.index[at[at >= 0]]
    )
