"""What an audit found, worst first, each thing said once."""

import pandas as pd

from ..diagnoses import Diagnosis, without_cases
from ..tables import AuditTables
from .causes import causes
from .finding import Finding
from .gates import broken_gates
from .lacking import empty_labels, empty_predictions, unscored
from .outliers import outliers
from .raters import outlying_raters
from .sites import site_effects
from .swaps import label_swaps
from .volumes import volume_biases


def find(audit: AuditTables, diagnosis: Diagnosis) -> pd.DataFrame:
    swaps = diagnosis.swaps
    empty = empty_labels(audit, swaps)
    honest = without_cases(audit, diagnosis.cases_with("leak"))  # beside a leak, every other case looks bad
    found = [
        *broken_gates(audit),
        *causes(audit, diagnosis, "leak", "duplicate", "wrong_subject", "flip", "shift"),
        *site_effects(honest),
        *unscored(audit),
        *label_swaps(audit, swaps),
        *outlying_raters(audit),
        *empty_predictions(audit, empty),
        *causes(audit, diagnosis, "truncated"),
        *outliers(honest, swaps, empty),
        *causes(audit, diagnosis, "islands", "over_segmentation", "under_segmentation"),
        *volume_biases(audit, swaps),
    ]
    return pd.DataFrame(found, columns=list(Finding._fields)).set_index("case")
