"""Sites that differ from the rest."""

from collections.abc import Iterator

import numpy as np

from .. import words
from ..statistics import ALPHA
from ..tables import AuditTables
from .finding import Finding

LEAST_EFFECT = 0.3  # rank-biserial; in thousands of cases a trifle is significant


def site_effects(audit: AuditTables) -> Iterator[Finding]:
    table = audit.sites
    clear = table[(table["p_holm"] < ALPHA) & (table["effect"].abs() >= LEAST_EFFECT)]
    # One worse site makes the others look better, so better sites are named only where none is worse.
    worse = clear[clear["effect"] < 0]
    clear = worse if len(worse) else clear
    for site, rows in clear.sort_values(["p_holm", "effect"]).groupby("group", sort=False):
        lead, sign = rows.iloc[0], np.sign(rows["effect"].iloc[0])
        single = table[
            (table["group"] == site) & (table["method"] == lead["method"]) & (table["metric"] != "")
        ]
        shown = single.assign(
            strength=-sign * single["effect"],
            order=single["metric"].map(audit.judged_metrics.index),
            gap=-(single["median"] - single["rest_median"]).abs(),
        ).sort_values(["strength", "order", "gap"])
        example = shown.iloc[0]
        others = [method for method in rows["method"].unique() if method != lead["method"]]
        message = (
            f"Site {site} does {'worse' if sign < 0 else 'better'} than the rest with {lead['method']} "
            f"({words.plural(lead['n'], 'subject')}{', a small site' if lead['small'] else ''}, "
            f"effect {lead['effect']:+.2f}, corrected {words.p_clause(lead['p_holm'])}): median "
            f"{words.metric_title(audit.results, example['metric'])} of {words.label_name(example['label'])} "
            f"is {words.number(example['median'])} against {words.number(example['rest_median'])}"
            f"{f'; the same holds with {words.joined(others)}' if others else ''}."
        )
        place = {
            "method": lead["method"],
            "site": site,
            "label": example["label"],
            "metric": example["metric"],
        }
        shows = audit.judged.select(**place)
        case = shows.cases.index[np.where(np.isnan(shows.values), np.inf, -sign * shows.merit()).argmin()]
        yield Finding("site_effect", subject="", message=message, case=case, **place)
