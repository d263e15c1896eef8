"""The audit of some results."""

from functools import cached_property

import pandas as pd

from .findings import find
from .scores import ScoreMatrix
from .tables import AuditTables


class Audit(AuditTables):
    """The statistics and the findings. In its tables `group` is a site, and empty for the whole cohort."""

    @cached_property
    def findings(self) -> pd.DataFrame:
        """Worst first, indexed by the position in `results.cases` of a case that shows each, or -1."""
        return find(self)

    @property
    def panel(self) -> ScoreMatrix:
        """`scores`, under the name that released programs use."""
        return self.scores
