"""What Download CSV saves: the screen's numbers as numbers, under a name that says what they are of."""

import io
import re
from urllib.parse import quote

import pandas as pd
import pytest
import streamlit as st

from cohort_eval.audit.model import Audit
from cohort_eval.audit.scores import rows_with

from ..audit import studies
from .test_pages import follow, links, start  # noqa: F401

OURS_AS_TEXT = (
    r"'[-+](?:inf|[\d.,]+)%?(?:$| [(±\[]| to |,)|[-+]?[\d.,]+ (?:\(\S+ )?(?:to|and|against|of) [-+]?\d"
)


@pytest.fixture
def saved(monkeypatch):
    """By file name, what a click on each button would save."""
    files = {}
    monkeypatch.setattr(st, "download_button", lambda _, data, name, *a, **k: files.update({name: data}))
    return files


def read(content):
    return pd.read_csv(io.StringIO(content()), dtype=str, keep_default_na=False)


def test_no_page_saves_our_numbers_as_text(start, saved):  # noqa: F811
    app = start(studies.rich)
    for page in ("Methods", "Sites", "Worst cases", "Probabilities", "Raters"):
        app = follow(app, next(url for name, url in links(app) if name == page))
        for url in [url for _, url in links(app) if "tab=" in url]:
            app = follow(app, url)
    assert len(saved) > 20
    for name, content in saved.items():
        table = read(content).drop(columns=["subject", "message"], errors="ignore")
        assert not [cell for cell in table.to_numpy().ravel() if re.match(OURS_AS_TEXT, cell)], name
        assert list(table)[-2:] == ["table", "filters"], name
    assert set(read(saved["each-rater-gm.csv"])["filters"]) == {"gm"}  # neither a heading nor a column has it


def test_a_filtered_table_says_so_and_has_the_subgroups_numbers(start, saved, tmp_path_factory):  # noqa: F811
    audit = Audit(studies.built(studies.rich, tmp_path_factory))
    follow(start(studies.rich), f"./methods?tab=Pairs&metric=dice&label=wm&site={quote(studies.SITE)}")
    (name,) = (name for name in saved if name.startswith("paired") and "full" not in name)
    table, known = read(saved[name]), rows_with(audit.comparisons_at(studies.SITE), metric="dice", label="wm")
    assert name.startswith("paired-differences-in-dice-of-wm-site-")
    assert table[["table", "filters"]].iloc[0].tolist() == [
        "Paired differences in dice of wm",
        f"site {studies.SITE}",
    ]
    assert table["median difference"].astype(float).tolist() == pytest.approx(
        known["difference"].tolist(), rel=0.005
    )
    assert table["misses other"].astype(int).tolist() == known["other_failed"].tolist()
    assert set(read(saved[name.replace(".csv", "_full.csv")])["filters"]) == {f"site {studies.SITE}"}
