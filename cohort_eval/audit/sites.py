"""Whether a method does worse at some sites, or at some levels of another covariate."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .bootstrap import FEWEST_SUBJECTS
from .methods import with_pooled
from .scores import SERIES, ScoreMatrix
from .statistics import count, holm, kruskal, mann_whitney, mean, ranks
from .summary import entrants, medians, stack

_COLUMNS = ["method", "group", *SERIES, "n", "small", "median", "rest_median", "effect", "p"]
_OMNIBUS = ["kruskal_p", "epsilon_squared"]


def site_effects(scores: ScoreMatrix, by: str | None, *, pooled: bool = True) -> pd.DataFrame:
    """Each level against the rest, by method and series; a negative effect is worse.

    With `pooled`, rows with no label or metric test each subject's mean rank over all series. They find a
    site that is a little worse at everything, which so many single tests would lose to their correction.
    The two kinds of row then share the error rate equally.
    """
    table = stack(_tests(scores.binned(by), by) if by else [], [*_COLUMNS, *_OMNIBUS])
    table = table[table["p"].notna() & (pooled | (table["metric"] != ""))].reset_index(drop=True)
    adjusted = table.groupby(table["metric"] == "")["p"].transform(lambda p: holm(p.to_numpy(float)))
    table.insert(len(_COLUMNS), "p_holm", np.minimum(adjusted * (2 if pooled else 1), 1))
    return table


def _tests(scores: ScoreMatrix, by: str) -> Iterator[dict[str, Any]]:
    for method, own in entrants(scores):
        levels = own.levels(by)
        if len(levels.categories) < 2:
            continue
        # Sessions of a subject are not independent, so they count once.
        subjects = pd.DataFrame(ranks(own.merit())).groupby([levels.codes, own.cases["subject"].to_numpy()])
        means = subjects.mean()
        level, rank = means.index.get_level_values(0).to_numpy(), ranks(means.to_numpy())
        together = mean(rank / (count(rank) + 1), axis=1).round(12)
        rank = np.column_stack([ranks(together), rank])
        shared = {"method": method, **with_pooled(own.series)}
        shared |= dict(zip(_OMNIBUS, kruskal(rank, level), strict=True))
        for code, name in enumerate(levels.categories):
            p, effect = mann_whitney(rank, level == code)
            n, inside = count(rank[level == code]), levels.codes == code
            yield {
                **shared,
                "group": name,
                "n": n,
                "small": n < FEWEST_SUBJECTS,
                "effect": effect,
                "p": p,
                "median": np.insert(medians(own.rows(inside)), 0, np.nan),
                "rest_median": np.insert(medians(own.rows(~inside)), 0, np.nan),
            }
