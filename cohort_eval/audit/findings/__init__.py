"""What an audit found, worst first, each thing said once."""

import pandas as pd

from ..tables import AuditTables
from .finding import Finding
from .gates import broken_gates
from .lacking import empty_labels, empty_predictions, unscored
from .outliers import outliers
from .sites import site_effects
from .swaps import label_swaps, swapped_labels
from .volumes import volume_biases


def find(audit: AuditTables) -> pd.DataFrame:
    swaps = swapped_labels(audit)
    empty = empty_labels(audit, swaps)
    found = [
        *broken_gates(audit),
        *site_effects(audit),
        *unscored(audit),
        *label_swaps(audit, swaps),
        *empty_predictions(audit, empty),
        *outliers(audit, swaps, empty),
        *volume_biases(audit, swaps),
    ]
    return pd.DataFrame(found, columns=list(Finding._fields)).set_index("case")
