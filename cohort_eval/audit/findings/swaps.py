"""Labels that a prediction has under another name."""

import json
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..tables import AuditTables
from .finding import Finding, about, records_of, who


def swapped_labels(audit: AuditTables) -> pd.DataFrame:
    """Cells of confusion matrices that hold most of two classes which barely overlap their own names."""
    cells = audit.detail("confusion")
    rows = cells.groupby(["case", "reference"])["voxels"].transform("sum")
    columns = cells.groupby(["case", "prediction"])["voxels"].transform("sum")
    right = cells["voxels"].where(cells["reference"] == cells["prediction"], 0)
    swapped = cells["voxels"] > np.maximum(rows, columns) / 2
    for side, total in (("reference", rows), ("prediction", columns)):
        swapped &= right.groupby([cells["case"], cells[side]]).transform("sum") < 0.1 * total
    return cells.assign(share=cells["voxels"] / rows)[swapped]


def label_swaps(audit: AuditTables, swaps: pd.DataFrame) -> Iterator[Finding]:
    pairs: dict[tuple[str, int], list[tuple[str, str]]] = {}
    for cell in swaps.itertuples():
        pairs.setdefault((cell.method, cell.case), []).append((cell.prediction, cell.reference))
    alike: dict[tuple[str, tuple[tuple[str, str], ...]], list[int]] = {}
    for (method, case), renames in pairs.items():
        alike.setdefault((method, tuple(sorted(renames))), []).append(case)
    cases, least = audit.scores.cases, swaps.groupby("case")["share"].min()
    scored = cases["method"][cases["status"] == "ok"].value_counts()
    for (method, mapping), members in sorted(alike.items(), key=lambda item: -len(item[1])):
        records = records_of(cases, members)
        message = (
            f"{method} seems to swap labels in {who(records)}: "
            f"{min(int(100 * least[members].min()), 99)}% or more of each lies under another name. "
            f"Renaming its {', '.join(f'{old} → {new}' for old, new in mapping)} would fix it"
        )
        if len(members) == scored[method] and (setting := _remapping(audit, method, dict(mapping))):
            message += f"; set methods.{method}.labels to {setting}"
        yield about("label_swap", records, message + ".", label=mapping[0][1])


def _remapping(audit: AuditTables, method: str, renames: dict[str, str]) -> str:
    """The method's label map with the renames applied, if the study file can express it."""
    study = audit.results.study
    current = (study.get("methods") or {}).get(method, {}).get("labels") or study.get("labels")
    if not current:
        names = audit.sizes["label"].unique()
        current = {name: [int(name)] for name in names if name.removeprefix("-").isdecimal()}
    if not set(renames) <= set(current) or "background" in renames.values():
        return ""
    kept = {name: values for name, values in current.items() if name not in {*renames, *renames.values()}}
    return json.dumps(kept | {new: current[old] for old, new in renames.items()}, ensure_ascii=False)
