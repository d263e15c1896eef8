"""Which cases a page speaks of, and what it says of those that it leaves out."""

import html
import re
from urllib.parse import urlencode

import numpy as np
import pandas as pd
import pytest

from cohort_eval import evaluate

from ..audit import studies
from ..audit.cohorts import cohort, results_of
from ..helpers import box, save, write_results
from .test_pages import (  # noqa: F401
    box_of,
    charts,
    checked,
    follow,
    links,
    pages,
    scene,
    shown,
    start,
    tabs_of,
    text,
    visit,
)

# ruff: noqa: F811


def said(app):
    return html.unescape(text(app))


def written(table, folder, **covariates):
    results = results_of(table, folder)
    for name, by_subject in covariates.items():
        results.cases[name] = results.cases["subject"].map(by_subject)
    write_results(results)
    return folder


def test_the_statistics_follow_a_covariate(start, tmp_path):
    table = cohort(sites=(12, 12, 12))
    later = {subject: ["first", "later"][i % 2] for i, subject in enumerate(table["subject"].unique())}
    table.loc[table["subject"].map(later) == "later", "dice"] -= 0.2
    app = start(written(table, tmp_path, outlined=later), method="b", label="wm", where="outlined=later")
    own = table[table["subject"].map(later) == "later"].query("method == 'b' and label == 'wm'")
    assert "Only outlined=later: 18 of 36 scans" in text(visit(app, "Sites"))
    assert sorted(charts(app)[0]["data"][0]["y"]) == sorted(own["dice"])
    medians = shown(app.dataframe[0]).set_index("site")["median"]
    assert medians.index[0] == "all these scans"
    assert medians["C"] == f"{own['dice'][own['site'] == 'C'].median():.3f}"

    worst = own.sort_values("dice")["subject"].iloc[0]
    picture = next(url for name, url in links(visit(app, "Worst cases")) if "dice of wm" in name)
    assert box_of(follow(app, picture), "Subject").value == worst
    checked(visit(app, "Sites").multiselect[0].select("site=A").select("site=B").run())
    assert "outlined=later, and site=A or B: 12 of 36" in text(app)


@pytest.mark.parametrize("where", [["site=NA"], ["age=30"], ["age=35"], ["age=30", "session=2"], ["age=99"]])
def test_every_page_copes_with_few_scans(start, where):
    app = start(studies.rich, where=where)
    for title in pages(app):
        for page in [visit(app, title), *tabs_of(app)]:
            is_narrowed = title != "Case" and where != ["age=99"]
            assert ('class="scope"' in text(page)) == is_narrowed


def test_the_verdict_is_that_of_the_chosen_site(start, tmp_path):
    table = cohort(sites=(20, 20, 12))
    table.loc[(table["site"] == "C") & (table["method"] == "a"), "dice"] -= 0.3
    app = start(written(table, tmp_path), site="C")
    medians = (
        table[table["site"] == "C"].groupby(["method", "subject"])["dice"].mean().groupby("method").median()
    )
    assert f"mean over labels: b {medians['b']:.3f}, a {medians['a']:.3f}." in said(app)
    for page in (app, visit(app, "Methods")):
        assert "At C alone: b is better than a on dice" in said(page)
    assert "At A alone: a is better than b on dice" in said(box_of(app, "Site").select("A").run())


def test_the_overview_leads_with_the_verdict_a_plot_and_the_worst_scans(start):
    app = start(studies.rich)
    order = [
        text(app).index(part) for part in ('class="verdict"', 'class="gallery"', "<details", ">Findings<")
    ]
    assert order == sorted(order)
    assert [name.split(" (")[0] for name in charts(app)[0]["layout"]["xaxis"]["ticktext"]][1] == "NA"
    first = next(url for name, url in links(app) if "mean over labels:" in name)
    assert box_of(follow(app, first), "Method").value == studies.METHOD and scene(app)["label"] == "all"


def test_a_control_that_does_not_apply_is_hidden_or_says_so(start):
    app = start(studies.rich, region="top", metric="hd95")
    assert [box.label for box in visit(app, "Error maps").sidebar.selectbox] == ["Label", "Method", "Site"]
    assert "not depend on the choice of Metric and Region" in text(visit(visit(app, "Sites"), "Volumes"))
    assert "Group by" not in [box.label for box in app.selectbox]
    assert box_of(visit(app, "Methods"), "Region").value == "top"


def test_a_sites_profile_says_why_its_cases_failed(start):
    app = start(studies.rich, method=studies.METHOD)
    follow(app, dict(links(visit(app, "Sites")))["Profile"])
    checked(box_of(app, "Profile of site").select(studies.SITE).run())
    assert re.search(r"could not be scored in 1 of these cases\. \S*broken.nii.gz: ", said(app))
    assert re.search(r"has no prediction in 1 of these cases\. \S*nowhere.nii.gz", said(app))


@pytest.mark.parametrize(("metric", "criterion"), [("lesion_recall", "hit"), ("object_recall", "match")])
def test_detection_opens_on_the_criterion_of_the_studys_metrics(start, tmp_path, metric, criterion):
    truth, guess = (save(tmp_path / f"{i}.nii", box((9, 9, 9), (i, i + 4))) for i in (0, 3))
    pd.DataFrame([{"subject": "s", "reference": truth, "prediction": guess}]).to_csv(
        tmp_path / "c.csv", index=False
    )
    results = evaluate(tmp_path / "c.csv", out=tmp_path / "out", metrics=[metric])
    app, found = start(tmp_path / "out"), int(results.metrics[metric].iloc[0])
    assert f"finds {found} of 1 lesion" in text(app) and found == (criterion == "hit")
    assert box_of(visit(app, "Detection"), "Found by").value == criterion
    assert app.dataframe[0].value["tp"].tolist() == [found]


def test_probabilities_says_which_cases_are_pooled_and_how_to_get_calibration(start, tmp_path):
    truth = box((9, 9, 9), (2, 6))
    files = dict.fromkeys(["reference", "prediction"], save(tmp_path / "y.nii", truth))
    soft = save(tmp_path / "p.nii", (0.1 + 0.8 * truth).astype(np.float32))
    rows = [
        {"subject": f"s{i}", "site": "AAB"[i], **files, "probability_1": soft if i < 2 else ""}
        for i in range(3)
    ]
    pd.DataFrame(rows).to_csv(tmp_path / "c.csv", index=False)
    evaluate(tmp_path / "c.csv", out=tmp_path / "out")
    app = visit(start(tmp_path / "out"), "Probabilities")
    assert "add calibration to the study's metrics" in said(app)
    for page in (said(app), (tmp_path / "out/report.html").read_text()):
        assert "2 of the 3 cases of prediction are pooled" in page and "has none at B." in page
    assert "all 2 cases of prediction" in said(box_of(app, "Site").select("A").run())


def test_raters_follows_the_region_and_has_groups(start):
    app, tables = visit(start(studies.rich, label="brain"), "Raters"), {}
    for region in ("whole", "top"):
        checked(box_of(app, "Region").select(region).run())
        assert "The rater z differs most" in text(app)
        tables[region] = shown(app.dataframe[0]).set_index("rater")["Dice with the others"]
    # Boxes of 12 planes, one of them a plane further on. Within the region they have 9 planes and 8.
    assert [table["z"] for table in tables.values()] == [f"{11 / 12:.3f}", f"{16 / 17:.3f}"]


def test_a_site_can_be_unchosen_and_keeps_its_excluded_scans(start, tmp_path):
    table = cohort()
    table["status"] = np.where(table["subject"] == "s000", "excluded", "ok")
    app = start(written(table, tmp_path), site="A")
    assert "<b>2</b>Excluded" in text(app) and "<b>7</b>Subjects" in text(app)
    assert (
        "<b>23</b>Subjects" in text(box_of(app, "Site").select("").run()) and "site" not in app.query_params
    )


def test_another_methods_slices_are_named_where_the_chosen_one_has_none(start):
    link = {"subject": "005", "method": studies.METHOD}
    app = visit(start(studies.rich), "Case")
    checked(follow(app, f"./case?{urlencode(link)}").toggle[0].set_value(True).run())
    assert scene(app)["methods"] == ["a"] and scene(app)["beside"]
