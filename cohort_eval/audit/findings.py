"""What an audit found, worst first, each thing said once. Here: findings about the cohort."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from . import faults, words
from .faults import Finding
from .gates import describe, gates_of
from .statistics import ALPHA, holm
from .tables import AuditTables

LEAST_EFFECT = 0.3  # rank-biserial; in thousands of cases a trifle is significant


def find(audit: AuditTables) -> pd.DataFrame:
    swaps = faults.swapped_labels(audit)
    empty = faults.empty_labels(audit, swaps)
    found = [
        *_gates(audit),
        *_site_effects(audit),
        *faults.unscored(audit),
        *faults.label_swaps(audit, swaps),
        *faults.empty_predictions(audit, empty),
        *faults.outliers(audit, swaps, empty),
        *_volume_biases(audit, swaps),
    ]
    return pd.DataFrame(found, columns=list(Finding._fields)).set_index("case")


def _gates(audit: AuditTables) -> Iterator[Finding]:
    gates = gates_of(audit.results)
    broken = audit.gates[~audit.gates["passed"]]
    for (number, method), rows in broken.groupby(["gate", "method"], sort=False):
        gate = gates[number - 1]
        rows = rows.sort_values("value", ascending=gate.at_least is not None)
        clauses = []
        for row in rows.itertuples():
            place = f" for {words.label_name(row.label)}" if row.label and not gate.label else ""
            place += f" at {gate.per} {row.group}" if row.group else ""
            if row.reason:
                clauses.append(f"cannot be evaluated{place}, as {row.reason}")
            else:
                misses = f", counting {row.failed} failed as worst" if row.failed else ""
                clauses.append(f"is {_beside(row.value, gate.at_least, gate.at_most)}{place}{misses}")
        more = f"; and {len(clauses) - 3} more" if len(clauses) > 3 else ""
        message = (
            f"The gate '{describe(gate)}' fails{method and ' for ' + method}: it {'; '.join(clauses[:3])}"
        )
        message += more + ("" if message.endswith(("?", ".")) else ".")
        site = faults.only(rows["group"]) if gate.per == "site" else ""
        yield Finding("gate", method, site, "", faults.only(rows["label"]), gate.metric, message)


def _beside(value: float, *bounds: float | None) -> str:
    """A value that breaks a bound, with enough digits to show that it does."""
    near = any(bound is not None and abs(value - bound) <= 0.005 * abs(bound) for bound in bounds)
    return f"{value:.10g}" if near else words.number(value)


def _site_effects(audit: AuditTables) -> Iterator[Finding]:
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


def _volume_biases(audit: AuditTables, swaps: pd.DataFrame) -> Iterator[Finding]:
    table = audit.volumes.assign(size=audit.volumes["relative_bias"].abs())
    table = table[
        (holm(table["p"].to_numpy(float)) < ALPHA) & (table["size"] > audit.settings.volume_tolerance)
    ]
    explained = set(zip(swaps["method"], swaps["reference"], strict=True))
    explained |= set(zip(swaps["method"], swaps["prediction"], strict=True))
    claims = list(zip(table["method"], table["label"], table["relative_bias"] > 0, strict=True))
    general = {claim for claim, site in zip(claims, table["group"], strict=True) if not site}
    fresh = [
        claim[:2] not in explained and not (site and claim in general)
        for claim, site in zip(claims, table["group"], strict=True)
    ]
    table = table[np.array(fresh, bool)].sort_values("size", ascending=False)
    for (method, site), rows in table.groupby(["method", "group"], sort=False):
        sizes = (
            f"{words.label_name(label)} {abs(bias):.0%} too {'large' if bias > 0 else 'small'}"
            for label, bias in zip(rows["label"], rows["relative_bias"], strict=True)
        )
        message = f"On average{site and ' at site ' + site}, {method} makes {words.joined(sizes, 4)}."
        label = rows["label"].iloc[0]
        yield Finding("volume_bias", method, site, "", label, "relative_volume_difference", message)
