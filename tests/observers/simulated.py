"""Results of simulated raters, made of scores without any voxels."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from cohort_eval import compare
from cohort_eval.audit.model import Audit
from cohort_eval.study.cases import NO_METHOD

METHOD, VOXELS = "model", 1000


def blank():
    return compare([0, 1], [0, 1], spacing=1, metrics=["dice", "hd95"])


def cohort(template, rng, scans=30, raters=3, labels=1, outlined=1.0, worse=1.0, margins=None):
    """The method errs as a rater does, times `worse`. Errors are skewed, and a few are gross or misses.

    Each rater outlines the share `outlined` of the scans, and of the labels in those.
    """
    names, shape = [*(f"r{i}" for i in range(raters)), METHOD], (raters + 1, scans, labels)
    difficulty = rng.lognormal(0, 0.3, (scans, 1)) * rng.lognormal(0, 0.3, labels)
    errors = difficulty * rng.lognormal(0, 0.4, (raters + 1, scans, 1)) * rng.lognormal(0, 0.5, shape)
    errors *= np.where(rng.random(shape) < 0.03, 8, 1)
    errors[-1] *= worse
    has = rng.random(shape) > 0.005
    drew = (rng.random((raters + 1, scans, 1)) < outlined) & (rng.random(shape) < outlined)
    drew[-1] = True
    subjects, parts = np.array([f"s{i:04}" for i in range(scans)], object), []
    for a, b in combinations(range(raters + 1), 2):
        scan, label = np.nonzero(drew[a] & drew[b])
        gap = np.hypot(errors[a], errors[b])[scan, label] * rng.lognormal(0, 0.1, len(scan))
        first, second = has[a, scan, label], has[b, scan, label]
        dice = np.where(first & second, np.exp(-0.08 * gap), np.where(first | second, 0, np.nan))
        who = {"method": METHOD, "other": "", "kind": "rater"}
        columns = {
            "subject": subjects[scan],
            "rater": names[a],
            **(who if b == raters else {"method": NO_METHOD, "other": names[b], "kind": "raters"}),
            "label": (label + 1).astype(str),
            "dice": dice,
            "hd95": np.where(first & second, 2 * gap, np.where(first | second, np.inf, np.nan)),
            "reference": VOXELS * first,
            "prediction": VOXELS * second,
            "shared": (VOXELS * np.nan_to_num(dice)).astype(int),
        }
        parts.append(pd.DataFrame(columns))
    rows, keys = pd.concat(parts, ignore_index=True), ["subject", "method", "rater", "other"]
    details = {name: table.iloc[:0] for name, table in template.details.items()} | {
        "rater_comparisons": rows[[*keys, "kind"]].drop_duplicates().assign(unit="mm", message=""),
        "rater_scores": rows.melt([*keys, "label"], ["dice", "hd95"], "metric").dropna(),
        "rater_voxels": rows[[*keys, "label", "reference", "prediction", "shared"]],
    }
    cases = template.cases.iloc[[0] * scans].assign(subject=subjects, method=METHOD).reset_index(drop=True)
    study = template.study | {"audit": template.study["audit"] | {"margins": margins or {}}}
    return Audit(
        replace(template, metrics=template.metrics.iloc[:0], cases=cases, details=details, study=study)
    )
