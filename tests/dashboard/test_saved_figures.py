"""What the dashboard's figures download with."""

import json

import pandas as pd
import pytest

from ..audit.cohorts import cohort, results_of
from ..helpers import write_results
from .test_pages import checked, pages, start  # noqa: F401

FILTERS = {"site": "C", "where": "age=old", "region": "core", "scoring": "pvee", "label": "wm"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    table = cohort(methods=["unet", "atlas"])
    table["age"] = (table["age"] < 40).map({True: "young", False: "old"})
    strata = [table.assign(scoring=s, region=r) for s in ("strict", "pvee") for r in ("whole", "core")]
    write_results(
        results_of(pd.concat(strata, ignore_index=True), out := tmp_path_factory.mktemp("saved") / "results")
    )
    return out


@pytest.mark.parametrize(
    ("page", "tab", "names"),
    [
        ("Methods", "Pairs", ["unet-against-atlas-dice-of-wm-site-c-only-age-old-region-core-pvee-scoring"]),
        (
            "Methods",
            "Scorings and regions",
            [
                "median-dice-of-each-label-by-scoring-unet-and-atlas-site-c-only-age-old-region-core",
                "median-dice-of-each-label-by-region-unet-and-atlas-site-c-only-age-old-pvee-scoring",
            ],
        ),
        ("Sites", "Distribution", ["dice-of-wm-by-site-unet-only-age-old-region-core-pvee-scoring"]),
        ("Sites", "Volumes", ["bland-altman-plot-of-the-volume-of-wm-unet-only-age-old"]),
    ],
)
def test_a_figure_is_named_after_the_filters_that_it_heeds(start, folder, page, tab, names):  # noqa: F811
    app = start(folder, pages(start(folder))[page], tab=tab, **FILTERS)
    saved = [json.loads(chart.proto.spec)["layout"]["meta"] for chart in app.get("plotly_chart")]
    assert [meta["file"] for meta in saved] == names
    assert all("only age=old" in " ".join(meta["title"]) and meta["key"] for meta in saved)
