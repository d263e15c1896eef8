"""Acceptance gates, checked. A gate that cannot be evaluated does not pass."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..errors import did_you_mean
from ..families.registry import METRICS
from ..results.model import Results
from ..study.settings.gates import Gate
from . import words
from .scores import ScoreMatrix
from .statistics import count, mean, quantiles

_COLUMNS = ["gate", "method", "group", "label", "metric", "value", "failed", "passed", "reason"]


def check_gates(results: Results, scores: ScoreMatrix) -> pd.DataFrame:
    """A row per gate, method, group and label. `gate` is its position in the study, from 1."""
    blank = {"method": "", "group": "", "value": np.nan, "failed": 0, "passed": False, "reason": ""}
    rows = [
        {"gate": number, "metric": gate.metric, "label": gate.label or "", **blank, **row}
        for number, gate in enumerate(gates_of(results), 1)
        for row in _check(gate, results, scores)
    ]
    return pd.DataFrame(rows, columns=_COLUMNS).astype({"passed": bool})


def gates_of(results: Results) -> list[Gate]:
    return [Gate.model_validate(gate) for gate in results.study.get("gates") or []]


def describe(gate: Gate) -> str:
    """Such as 'median dice of gm at least 0.85 at every site'."""
    bounds = {"at least": gate.at_least, "at most": gate.at_most}
    parts = [
        f"{gate.statistic} {'' if gate.scoring == 'strict' else gate.scoring + ' '}{gate.metric}",
        f"of {words.label_name(gate.label)}" if gate.label else "",
        f"in {gate.region}" if gate.region != "whole" else "",
        " and ".join(f"{name} {bound:.12g}" for name, bound in bounds.items() if bound is not None),
        f"for {gate.method}" if gate.method else "",
        f"at every {gate.per}" if gate.per else "",
    ]
    return " ".join(part for part in parts if part)


def _check(gate: Gate, results: Results, scores: ScoreMatrix) -> Iterator[dict[str, Any]]:
    if reason := _obstacle(gate, results, scores):
        yield {"method": gate.method or "", "reason": reason}
        return
    chosen = scores.select(metric=gate.metric, label=gate.label, region=gate.region, scoring=gate.scoring)
    for method, own in chosen.binned(gate.per).select(method=gate.method).groups("method"):
        for group, part in own.groups(gate.per) if gate.per else [("", own)]:
            values, passed = _judge(gate, part)
            columns = zip(part.series["label"], values, part.failed().sum(axis=0), passed, strict=True)
            for label, value, failed, holds in columns:
                place = {"method": method, "group": group, "label": label, "failed": failed}
                reason = "no case has a value" if np.isnan(value) else ""
                yield {**place, "value": value, "passed": holds, "reason": reason}


def _obstacle(gate: Gate, results: Results, scores: ScoreMatrix) -> str:
    if scores.series.empty:
        return "no case was scored"
    series = scores.series
    for column in ("metric", "scoring", "region", "label"):
        if (wanted := getattr(gate, column)) is not None:
            if wanted not in (known := series[column].unique().tolist()):
                return f"there is no value for the {column} '{wanted}'.{did_you_mean(wanted, known)}"
            series = series[series[column] == wanted]
    if gate.method is not None and gate.method not in (methods := scores.cases["method"].unique().tolist()):
        return f"there is no method '{gate.method}'.{did_you_mean(gate.method, methods)}"
    if gate.per is not None and gate.per not in results.covariates:
        return f"the study has no column '{gate.per}'.{did_you_mean(gate.per, results.covariates)}"
    if METRICS[gate.metric].uses_spacing and words.physical_unit(results) == words.MIXED:
        return "some cases are measured in mm and some in voxels"
    return ""


def _judge(gate: Gate, scores: ScoreMatrix) -> tuple[np.ndarray, np.ndarray]:
    """The statistic and whether it holds. For each bound, misses lie on the side that breaks it."""
    shown, passed = np.full(len(scores.series), np.nan), np.ones(len(scores.series), bool)
    for bound, sign, end in ((gate.at_least, 1, "low"), (gate.at_most, -1, "high")):
        if bound is not None:
            values = sign * np.where(scores.missed, scores.trait(end), scores.values)
            if gate.statistic == "mean":
                statistic = np.where(np.isneginf(values).any(axis=0), -np.inf, mean(values))
            else:
                statistic = quantiles(values, [0.5 if gate.statistic == "median" else 0])[0]
            shown = np.where(passed, sign * statistic, shown)
            passed &= (count(values) > 0) & (statistic >= sign * bound)
    return shown, passed
