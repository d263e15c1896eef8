"""Cases that hold another subject's voxels, told from their signatures alone."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..kernels.layouts import sketch_from
from . import words

_LEAST_FILLED = 64  # a sketch with fewer entries, as of a small lesion, can match by chance
_AT_ONCE = 512  # predictions


def duplicates(signatures: pd.DataFrame) -> pd.DataFrame:
    """A row per case whose reference or prediction some other subject has too."""
    found: dict[int, dict[str, str]] = {}
    for side in ("reference", "prediction"):
        filled = signatures[signatures[f"{side}_voxels"] > 0]
        key = f"{side}_fingerprint"
        for _, alike in filled[filled.groupby(key)["subject"].transform("nunique") > 1].groupby(key):
            subjects = alike["subject"].unique().tolist()
            for case, subject in zip(alike["case"], alike["subject"], strict=True):
                others = [other for other in subjects[:4] if other != subject][:3]
                more = f" and {len(subjects) - 4:,} more" * (len(subjects) > 4)
                names = ", ".join(others) + more if more else words.joined(others)
                found.setdefault(case, {})[side] = f"The {side} has the very voxels of that of {names}."
    rows = [(case, " ".join(sides.values()), "reference" in sides) for case, sides in found.items()]
    return pd.DataFrame(rows, columns=["case", "message", "of_reference"])


def wrong_subjects(signatures: pd.DataFrame) -> pd.DataFrame:
    """A row per case that fits another scan's reference far better, with the pooled Dice there.

    It must fit that no worse than a flip or a shift makes it fit its own.
    """
    suspects = signatures[signatures["dice"] < 0.9]
    scans = signatures.drop_duplicates(["subject", "reference_fingerprint"])
    rows = []
    for case, scan, dice in _best_fits(suspects, scans) if len(suspects) else ():
        y, x, error = case["reference_voxels"], case["prediction_voxels"], 1 - case["dice"]
        # An outline that is merely too large fits any larger subject better.
        is_one_sided = abs(x - y) > 0.8 * error * (x + y)
        is_far_better = dice >= max(0.6, case["dice"] + 0.1) and 1 - dice <= 0.6 * error and not is_one_sided
        if is_far_better and not dice < case["moved_dice"] - 0.03:
            message = (
                f"The prediction fits the reference of {words.scan_name(scan)} far better than its own: "
                f"a Dice of about {dice:.2f} against {case['dice']:.2f}, with the labels pooled."
            )
            rows.append((case["case"], message, not dice < case["moved_dice"] + 0.05))
    return pd.DataFrame(rows, columns=["case", "message", "beats_move"])


def _best_fits(suspects: pd.DataFrame, scans: pd.DataFrame) -> Iterator[tuple[Any, Any, float]]:
    references, candidates = _sketches(scans["reference_sketch"]), scans.to_dict("records")
    y, (copies, known) = (
        scans["reference_voxels"].to_numpy(np.float32),
        pd.factorize(scans["reference_fingerprint"]),
    )
    for start in range(0, len(suspects), _AT_ONCE):
        part = suspects.iloc[start : start + _AT_ONCE]
        predictions, x = (
            _sketches(part["prediction_sketch"]),
            part[["prediction_voxels"]].to_numpy(np.float32),
        )
        differing = (predictions**2).sum(1)[:, None] + (references**2).sum(1) - 2 * predictions @ references.T
        dice = 1 - np.maximum(differing, np.abs(x - y)) / np.maximum(x + y, 1)
        dice[known.get_indexer(part["reference_fingerprint"])[:, None] == copies] = 0
        dice[np.count_nonzero(predictions, axis=1) < _LEAST_FILLED] = 0
        for case, own in zip(part.to_dict("records"), dice, strict=True):
            yield case, candidates[own.argmax()], float(own.max())


def _sketches(texts: pd.Series) -> np.ndarray:
    return np.array([sketch_from(text) for text in texts], np.float32)
