"""How each rater does against the consensus, how far raters agree, and who differs most."""

import pandas as pd
import streamlit as st

from cohort_eval.audit import words
from cohort_eval.audit.findings.raters import with_the_others
from cohort_eval.audit.scores import rows_with
from cohort_eval.views import raters, tables
from cohort_eval.views.figures import soft_figures

from .. import widgets
from ..view import View

_MOST_OUTLINES = 200
_FLATTERED = "The consensus contains each rater's own outline, which flatters their scores against it."


def show(view: View) -> None:
    performance, agreement = _once_per_scan(view, "raters"), _once_per_scan(view, "agreement", "other")
    subject = view.label_name + ("" if view.region in ("whole", "") else f" in {view.region}")
    if agreement.empty:
        widgets.note(f"No case here has raters for {subject}.{_advice(view)}", "caution")
        return
    by_label = agreement
    if view.averaged:
        performance = _averaged(performance, ["sensitivity", "specificity"], "rater")
        agreement = _averaged(agreement, ["dice"], "rater", "other")
    outlines = with_the_others(agreement)
    widgets.tables_are_of(subject)
    widgets.note(raters.who_differs_most(outlines), "verdict")
    left, right = st.columns(2, gap="large")
    if len(performance):
        with left:
            explanation = f"A point per scan and rater. Click one to see that rater's outline. {_FLATTERED}"
            widgets.heading(f"Against the consensus, {subject}", explanation)
            title = f"Raters' sensitivity and specificity against the consensus, {view.label_name}"
            widgets.chart(soft_figures.raters(performance), "raters", title, view.link)
    with right if len(performance) else left:
        explanation = "Median Dice of each pair. The stronger the colour, the worse."
        widgets.heading(f"Against each other, {subject}", explanation)
        title = f"Median dice between raters, {view.label_name}"
        widgets.chart(soft_figures.rater_agreement(agreement), "agreement", title)
    widgets.heading(
        "Each rater",
        "Medians over all their scans, those with two raters too. The one who agrees least comes first. "
        f"Sensitivity and specificity are against the consensus. {_FLATTERED}",
    )
    exact = performance.drop(columns=["case", "method"])
    widgets.table(tables.rounded(raters.each_rater(outlines, performance)), "rater_performance", exact)
    _outlines(view, with_the_others(by_label) if view.averaged else outlines)
    if view.averaged:
        _labels(by_label)


def of_scan(view: View, cases: pd.DataFrame) -> list[str]:
    """The raters whose outlines were read with these cases of one scan."""
    scored = cases.index[cases["status"] == "ok"][:1]
    pairs = view.audit.detail("agreement")
    return pd.unique(pairs.loc[pairs["case"].isin(scored), ["rater", "other"]].to_numpy().ravel()).tolist()


def show_scan(view: View, case: int, rater: str) -> None:
    """Beneath a rater's slices."""
    sources = rows_with(view.audit.detail("inputs"), case=case, role="reference")["source"].fillna("")
    is_given = (sources != "").any()
    reference = "the one that the study gives" if is_given else "the raters' consensus, this one included"
    widgets.note(f"The reference here is {reference}. To mark the scan, choose the method under Outline.")
    pairs, labels = (
        rows_with(view.audit.detail("agreement"), case=case),
        rows_with(view.audit.sizes, case=case)["label"],
    )
    outlined = pairs["label"][(pairs["rater"] == rater) | (pairs["other"] == rater)]
    if lacking := sorted(set(pairs["label"]) & set(labels) - set(outlined)):
        widgets.note(
            f"{rater} did not outline {words.joined(lacking)}. The slices show that as missed.", "caution"
        )
    label = None if view.label == "all" else view.label
    for name, title, columns in (
        ("raters", "Each rater against the consensus", ["rater", "label", "sensitivity", "specificity"]),
        ("agreement", "Each pair of raters", ["rater", "other", "label", "dice", "kappa"]),
    ):
        if len(rows := view.detail(name, case=case, label=label)[columns]):
            widgets.heading(title, f"Region {view.region}. {_FLATTERED if name == 'raters' else ''}".strip())
            widgets.table(
                tables.rounded(rows).rename(columns={"other": "other rater"}), name, rows, ignores="scoring"
            )


def _advice(view: View) -> str:
    rated = view.cohort.results.details["agreement"]
    is_new = view.region in set(rated["region"]) and (
        view.label not in view.audit.scores.members or view.label in set(rated["label"])
    )
    return "" if is_new else " An earlier release assessed no groups or regions. Run the study again."


def _once_per_scan(view: View, name: str, *more: str) -> pd.DataFrame:
    """Every method's case repeats its scan's raters."""
    table = view.detail(name, label=None if view.averaged else view.label)
    if view.averaged:
        table = table[~table["label"].isin(list(view.audit.scores.members))]
    return table.drop_duplicates([*view.audit.results.keys[:-1], "label", "rater", *more])


def _averaged(table: pd.DataFrame, scores: list[str], *names: str) -> pd.DataFrame:
    keys = ["case", *names]
    means = {name: table.groupby(keys)[name].transform("mean") for name in scores}
    return table.assign(label=words.MEAN, **means).drop_duplicates(keys)


def _outlines(view: View, outlines: pd.DataFrame) -> None:
    scans = view.audit.scores.cases.filter(["subject", "session", "site"])
    table = outlines.set_index("case").join(scans)
    table = table.sort_values("dice", kind="stable")[[*scans, "rater", "label", "dice"]]
    rows = table.head(_MOST_OUTLINES)
    widgets.heading("The outlines that differ most", "By their mean Dice with the scan's other raters.")
    widgets.table(
        tables.rounded(rows), "rater_outlines", table, view.links(rows, rater=rows["rater"].tolist())
    )


def _labels(agreement: pd.DataFrame) -> None:
    table = agreement.groupby("label")["dice"].agg(pairs="count", median="median", lowest="min")
    table = table.sort_values("median").reset_index()
    widgets.heading("Dice between raters by label", "Over all pairs of raters and all scans, worst first.")
    widgets.table(tables.rounded(table), "rater_labels", table)
