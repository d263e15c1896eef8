"""FROC, average precision and AUROC against picai-eval, and their intervals: python -m benchmarks.froc"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import click
import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage, special
from threadpoolctl import threadpool_limits

from cohort_eval import evaluate
from cohort_eval.audit.froc.curves import Findings, ScanRanking
from cohort_eval.audit.froc.tables import USUAL_RATES, froc
from cohort_eval.audit.model import Audit
from cohort_eval.audit.scores import rows_with
from cohort_eval.audit.statistics.bootstrap import FEWEST_SUBJECTS, Bootstrap
from cohort_eval.kernels import boxes
from cohort_eval.study.settings.gates import AuditSettings

PICAI: dict[str, Any] = {
    "metrics": ["object_f1"],
    "threshold": 0,
    "objects": {"iou": 0.1, "matching": "picai", "ignore_duplicates": True},
}
TOLERANCE = 1e-6  # picai-eval divides its counts in single precision
Pair = tuple[np.ndarray, np.ndarray]  # a reference and a detection map


def prostate_study(data: Path, scans: pd.DataFrame, folder: Path) -> tuple[dict[str, Any], dict[str, Pair]]:
    """The model's real lesions with simulated confidences, and each scan's arrays around its lesions.

    Confidences have two digits, so that many tie. Those that overlap a true lesion tend to be higher.
    """
    random, rows, pairs = np.random.default_rng(0), [], {}
    for scan in scans.itertuples():
        name = f"{scan.subject}_{scan.session}"
        paths = [data / "lesions" / side / f"{name}.nii.gz" for side in ("reference", "bosma")]
        images = [nib.Nifti1Image.from_filename(path) for path in paths]
        truth, predicted = (np.asarray(image.dataobj).T for image in images)
        is_alike = truth.shape == predicted.shape
        box = boxes.foreground(predicted, *[truth] if is_alike else []) or boxes.whole((1, 1, 1))
        ids, count = ndimage.label(predicted[box], np.ones((3, 3, 3)))
        is_real = np.isin(np.arange(1, count + 1), ids[truth[box] > 0] if is_alike else [])
        confidences = special.expit(random.normal(is_real - 0.5)).round(2).clip(0.01)
        detections = np.zeros(predicted.shape, np.float32)
        detections[box] = np.append(0, confidences)[ids]
        target = folder / f"{name}.nii.gz"
        nib.Nifti1Image(detections.T, None, images[1].header, dtype=np.float32).to_filename(target)
        pairs[name] = truth[box].copy(), detections[box].copy()
        rows.append((scan.subject, scan.session, scan.site, paths[0], target))
    columns = ["subject", "session", "site", "reference", "probability_lesion"]
    pd.DataFrame(rows, columns=columns).to_csv(folder / "cohort.csv", index=False)
    return {"manifest": str(folder / "cohort.csv"), "labels": {"lesion": [1, 2, 3, 4, 5]}} | PICAI, pairs


def differences(audit: Audit, pairs: list[Pair], group: str = "", **options: Any) -> dict[str, float]:
    """How far each of our numbers lies from picai-eval's, at most."""
    import picai_eval

    truths, maps = zip(*pairs, strict=True)
    peer = picai_eval.evaluate(maps, truths, num_parallel_calls=1, **options)
    scores, curve, band = (rows_with(table, group=group, criterion="match") for table in froc(audit))
    precision, auroc = peer.AP, peer.auroc
    # Its curve drops the lowest confidence, which is a real one if no lesion was missed. So give it a 0.
    peer.lesion_results[0].append((0, 0.0, 0.0))
    recall, rates = peer.lesion_TPR[:-1], peer.lesion_FPR[:-1]
    points = curve.set_index("confidence").loc[peer.thresholds[:-1]]
    usual = band.set_index("fp_per_scan").loc[USUAL_RATES, "recall"]
    gaps = {
        "average_precision": scores["average_precision"] - precision,
        "scan_auroc": scores["scan_auroc"] - auroc,
        "recall": points["recall"] - recall,
        "fp_per_scan": points["fp_per_scan"] - rates,
        "recall at fixed rates": usual - [peer.lesion_TPR_at_FPR(rate) for rate in USUAL_RATES],
    }
    return {name: float(np.abs(gap.to_numpy()).max()) for name, gap in gaps.items()}


def simulated(random: np.random.Generator, subjects: int) -> tuple[pd.DataFrame, Findings, ScanRanking]:
    """Two scans of each subject, which share their lesions and how easy these are. 40% have lesions."""
    lesions = np.repeat((random.random(subjects) < 0.4) * (1 + random.poisson(0.5, subjects)), 2)
    subject, ease = np.repeat(np.arange(subjects), 2), np.repeat(random.normal(0, 0.7, subjects), 2)
    found, false = random.binomial(lesions, special.expit(1.5 + ease)), random.poisson(np.exp(-ease))
    scan = np.repeat(np.tile(np.arange(len(subject)), 2), np.append(found, false))
    is_true = np.arange(len(scan)) < found.sum()
    confidence = special.expit(random.normal(is_true * (1.5 + ease[scan])))
    highest = np.zeros(len(subject))
    np.maximum.at(highest, scan, confidence)
    return (
        pd.DataFrame({"subject": np.arange(subjects), "has_lesion": lesions[::2] > 0}),
        Findings.of(confidence, subject[scan], is_true, ~is_true, 2 * lesions[::2], np.full(subjects, 2)),
        ScanRanking.of(highest, subject, lesions > 0, subjects),
    )


def coverage(subjects: int, cohorts: int, resamples: int = 1000) -> pd.Series:
    """Of the intervals that are given, the share that hold the value of 200,000 simulated subjects."""

    def statistics(findings: Findings, ranking: ScanRanking, weights: np.ndarray) -> np.ndarray:
        curve = findings.curve(weights)
        return np.vstack(
            [curve.average_precision(), ranking.auroc(weights), curve.recall_at(np.array([0.25, 1]))]
        )

    random, covered = np.random.default_rng(subjects), []
    truth = statistics(*simulated(random, 200_000)[1:], np.ones((200_000, 1)))[:, 0]
    for _ in range(cohorts):
        cases, findings, ranking = simulated(random, subjects)
        if (diseased := cases["has_lesion"].to_numpy()).sum() >= FEWEST_SUBJECTS:
            bootstrap = Bootstrap(cases, AuditSettings(resamples=resamples))
            low, high = bootstrap.limits_of(
                statistics(findings, ranking, bootstrap.weights.T.astype(float)), diseased
            )
            covered.append(np.where(np.isnan(low), np.nan, (low <= truth) & (truth <= high)))
    names = ["average_precision", "scan_auroc", "recall at 0.25", "recall at 1"]
    return pd.DataFrame(covered, columns=names).mean()


@click.group()
def main() -> None:
    """Lesions by confidence."""


@main.command()
@click.argument("data", type=click.Path(exists=True, path_type=Path))
def peer(data: Path) -> None:
    """Compare with picai-eval. DATA has scans.csv, lesions/reference and lesions/bosma of PI-CAI."""
    with tempfile.TemporaryDirectory() as folder:
        study, pairs = prostate_study(data.resolve(), pd.read_csv(data / "scans.csv"), Path(folder))
        audit = Audit(evaluate(study, workers=1))
    cases, gaps = audit.results.cases, {}
    scored = cases[cases["status"] == "ok"]
    for site, rows in [("", scored), *scored.groupby("site")]:
        names = rows["subject"] + "_" + rows["session"]
        gaps[site or "all"] = differences(audit, [pairs[name] for name in names], str(site))
    scores = rows_with(froc(audit).scores, criterion="match")
    print(scores[["group", "scans", "unscored", "lesions", "average_precision", "scan_auroc"]].to_string())
    print(f"Largest differences from picai-eval:\n{(table := pd.DataFrame(gaps))}")
    sys.exit(0 if (table < TOLERANCE).all(axis=None) else 1)


@main.command()
@click.option("--cohorts", default=1000)
def intervals(cohorts: int) -> None:
    """How often the 95% intervals cover, by the number of subjects."""
    with threadpool_limits(1):
        print(pd.DataFrame({subjects: coverage(subjects, cohorts) for subjects in (15, 40, 150)}).round(3))


if __name__ == "__main__":
    main()
