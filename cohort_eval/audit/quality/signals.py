"""The few numbers by which a prediction can be judged without its reference."""

import numpy as np
import pandas as pd

from ..memo import remembered
from ..tables import AuditTables
from .agreement import agreement
from .checks import norms
from .measured import measured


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
    found = measured(audit)
    unusualness = np.full(found.is_present.shape, np.nan)
    for rows, learned in norms(audit):
        if learned.is_learned:
            unusualness[rows] = learned.unusualness
    columns = {
        "label": found.table["label"].array,
        "volume": found.table["volume"].to_numpy(float),
        "agreement": agreement(audit).mean[found.cells],
        "unusualness": unusualness[found.cells],
    }
    return pd.DataFrame(columns, found.cases.index[found.cells[0]])
