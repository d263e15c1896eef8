"""How often the estimates' intervals cover, with references withheld: python -m benchmarks.estimates DIR"""

import click
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from cohort_eval import open_results
from cohort_eval.audit.estimates.balance import imbalances
from cohort_eval.audit.estimates.design import design
from cohort_eval.audit.estimates.scans import beside_true_dice, scan_estimates
from cohort_eval.audit.estimates.table import estimates
from cohort_eval.audit.model import Audit
from cohort_eval.audit.quality.risk import risks
from tests.audit.withholding import withheld

KEYS = ["method", "site", "label", "metric"]


def of_means(audit: Audit, truth: pd.Series) -> pd.DataFrame:
    rows = estimates(audit).join(truth, on=KEYS).dropna(subset="low")
    return rows[KEYS].assign(
        covers=rows["truth"].between(rows["low"], rows["high"]),
        plain_covers=rows["truth"].between(rows["plain_low"], rows["plain_high"]),
        width=rows["high"] - rows["low"],
        plain_width=rows["plain_high"] - rows["plain_low"],
        bias=rows["estimate"] - rows["truth"],
    )


def of_scans(audit: Audit, dice: pd.Series, risk: pd.Series) -> pd.DataFrame:
    """Those without a reference."""
    rows = scan_estimates(audit).join(audit.results.cases[["method", "status"]]).assign(dice=dice)
    rows = rows[rows["status"] == "unreferenced"].dropna()
    covers = rows["dice"].between(rows["estimated_low"], rows["estimated_high"])
    return rows[["method"]].assign(
        covers=covers,
        riskiest_tenth_covers=covers.astype(float).where(risk[rows.index] > risk.quantile(0.9)),
        width=rows["estimated_high"] - rows["estimated_low"],
        error=(rows["dice"] - rows["estimated_dice"]).abs(),
    )


@click.command()
@click.argument("folder", metavar="DIR")
@click.option("--draws", default=300, show_default=True)
@click.option("--references", default=30, show_default=True, help="Subjects drawn at random.")
@click.option("--riskiest", default=0, help="Subjects that also get a reference, for their risk.")
def main(folder: str, draws: int, references: int, riskiest: int) -> None:
    """DIR holds the results of a study with `references: optional`, in which every scan has a reference."""
    whole = Audit(results := open_results(folder))
    truth = estimates(whole).set_index(KEYS)["estimate"].rename("truth")
    dice, risk = beside_true_dice(whole)["dice"], risks(whole)["risk"]
    by_risk = risk.groupby(results.cases["subject"]).max().sort_values(ascending=False)
    random, means, scans, picks, warnings = np.random.default_rng(0), [], [], 0, 0
    with threadpool_limits(1, "blas"):
        for _ in range(draws):
            drawn = random.choice(by_risk.index.sort_values(), references, replace=False)
            audit = withheld(results, {*drawn, *by_risk.index[:riskiest]})
            means.append(of_means(audit, truth))
            scans.append(of_scans(audit, dice, risk))
            picks += design(audit).pick is not None
            warnings += any(imbalances(design(audit)))
    table = pd.concat(means).groupby(KEYS).mean()
    table["ratio"] = table.pop("width") / table.pop("plain_width")
    over_methods = table.groupby(KEYS[1:]).agg(dict.fromkeys(table, "mean"))
    over_methods["least_covers"] = table["covers"].groupby(KEYS[1:]).min()
    for title, shown in {
        "The whole cohort's mean over labels": table.xs(("", ""), level=["site", "label"]),
        "Averaged over the methods": over_methods,
        "Single scans": pd.concat(scans).groupby("method").mean(),
    }.items():
        print(f"{title}\n{shown.round(3).to_string()}\n")
    print(f"Picked references were found in {picks} of {draws} draws, and other differences in {warnings}.")


if __name__ == "__main__":
    main()
