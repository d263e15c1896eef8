"""How well the risk finds the worst tenth of scans by true Dice: python -m benchmarks.risk FOLDER

The folder has `reference/`, `image/` and a folder per method, with one file name for a scan in each.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
from scipy.stats import mannwhitneyu

from cohort_eval import Results, evaluate
from cohort_eval.audit.model import Audit
from cohort_eval.audit.quality.risk import risks

TARGETS = {"all methods": 0.92, "one method": 0.85}


def aurocs(results: Results, methods: Sequence[str], has_images: bool) -> dict[str, float]:
    """As if the study had only these methods. The risk reads no reference, so these can stay."""
    measures = results.details["measures"]
    measures = measures if has_images else measures.assign(contrast=np.nan, edge_strength=np.nan)
    cases = results.cases[results.cases["method"].isin(methods)].reset_index(drop=True)
    audit = Audit(replace(results, cases=cases, details=results.details | {"measures": measures}))
    scores = results.metrics.query("scoring == 'strict' and region == 'whole' and label != 'all'")
    table = cases.join(risks(audit)).join(scores.groupby(results.keys)["dice"].mean(), results.keys)
    found = {}
    for method, rows in table.groupby("method"):
        is_worst = rows["dice"].rank(pct=True) <= 0.1
        wins = mannwhitneyu(rows["risk"][is_worst], rows["risk"][~is_worst]).statistic
        found[str(method)] = wins / is_worst.sum() / (~is_worst).sum()
    return found


def report(results: Results) -> None:
    methods = results.cases["method"].unique().tolist()
    for has_images in (True, False):
        alone = {method: aurocs(results, [method], has_images)[method] for method in methods}
        for (name, target), found in zip(
            TARGETS.items(), (aurocs(results, methods, has_images), alone), strict=True
        ):
            each = ", ".join(f"{method} {value:.3f}" for method, value in found.items())
            mean, images = np.mean(list(found.values())), "with" if has_images else "without"
            click.echo(f"{name}, {images} images: {each}; mean {mean:.3f}, target {target}")


@click.command()
@click.argument("folder", type=click.Path(exists=True, path_type=Path))
def main(folder: Path) -> None:
    files = {path.name: f"{path}/{{subject}}.nii.gz" for path in folder.resolve().iterdir() if path.is_dir()}
    patterns = {"reference": files.pop("reference"), "image": files.pop("image"), "prediction": files}
    report(evaluate({"patterns": patterns, "references": "optional", "metrics": ["dice"]}))


if __name__ == "__main__":
    main()
