"""`labels` that name a table file, or `embedded`."""

import json

import numpy as np
import pytest

from cohort_eval import compare
from cohort_eval.study.load import load_settings, load_study, parse_assignments

from .support import refusal, touch, warned, write

LABELS = {"Left-Lung": [1], "Segment 2": [2], "liver": [17]}
TABLES = {
    "lut.txt": "#No. Name R G B A\n\n0  Unknown 0 0 0 0\n"
    "1\tLeft-Lung  1 2 3 0\n2 Segment 2 1 2 3 0\n17 liver 1 2 3 0 # x",
    "tissues.ctab": "#ctTType 1 x 0 0 0 0\n"
    "1 Left-Lung 1 2 3 0 1\n2 Segment 2 1 2 3 0 1\n17 liver 1 2 3 0 2\n",
    "fast.tsv": "ID\tLabelName\tR\n0\tBackground\t0\n1\tLeft-Lung\t1\n2\tSegment 2\t1\n17\tliver\t1\n",
    "slicer.csv": 'Name,LabelValue,Color_R\nLeft-Lung,1,9\n"Segment 2",2,9\n,,\nliver,17,9\n',
    "excel.csv": "My labels;\nLabelValue;Name\n1;Left-Lung\n2; Segment 2\n17;liver\n",
    "snap.label": '# IDX\n 0 0 0 0 0 0 0 "Clear Label"\n 1 9 0 0 0.5 1 1 "Left-Lung"\n'
    ' 2 9 0 0 1 1 1 "Segment 2"\n17 9 0 0 1 0 0  "liver"\n',
}


@pytest.fixture
def study(here):
    """Writes a study file away from the working directory, beside the tables."""
    touch(here / "in", "r/a.nii", "p/a.nii")

    def written(text, **tables):
        for name, rows in tables.items():
            write(here / "in" / f"{name}.csv", "LabelValue,Name\n" + rows.replace(" / ", "\n"))
        return write(here / "in/s.yaml", f"folders: {{reference: r, predictions: {{m: p}}}}\n{text}")

    return written


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", TABLES)
def test_formats(here, study, name, encoding):
    write(here / "in" / name, TABLES[name].replace("\n", "\r\n").encode(encoding))
    loaded = load_study(study(f"labels: {name}"))
    assert (loaded.settings.labels, loaded.settings.labels_as_found, loaded.warnings) == (LABELS, True, [])


def test_real_tables(data):
    def labels(name):
        return load_settings({"labels": data / "tables" / name}).labels

    assert labels("ColorTest.csv") == {"one": [1], "five": [5], "ten": [10]}
    assert labels("ColorTest.ctbl") == {"one": [1], "two": [2]}
    assert labels("EclipseEnt_Structures_ColorTable.ctbl")["Dose_5200[cGy]"] == [6]
    assert labels("FastSurfer_ColorLUT.tsv")["Left-Hippocampus"] == [17]


def test_only_the_labels_that_are_held_get_rows(here):
    table = write(here / "fast.tsv", TABLES["fast.tsv"])
    results = compare(
        np.array([[0, 17, 17]]), np.array([[0, 0, 17]]), labels=table, spacing=1, metrics="dice"
    )
    assert results.metrics.query("scoring == 'strict'")[["label", "dice"]].to_numpy().tolist() == [
        ["liver", 2 / 3]
    ]


def test_reserved_repeated_and_ignored_entries(study):
    rows = "0,air / 1,all / 2,Background / 3,rib / 4,rib / 4,rib / 5, / 255,void"
    loaded = load_study(study("labels: t.csv\nignore_label: 255", t=rows))
    assert loaded.settings.labels == {"all 1": [1], "rib": [3, 4], "5": [5]}
    assert warned(loaded, "'air' is not scored") and warned(loaded, "as one label: 'rib'")
    assert "and the ignore_label" in refusal(
        study("labels: t.csv\nignore_label: 255"), {"labels": {"x": 255}}
    )


@pytest.mark.parametrize(
    ("labels", "rows", "words"),
    [
        ("t.csv", "1,a / 1,b", "t.csv, line 3: 1 is both 'a' and 'b'"),
        ("t.csv", "1.5,a", "line 2: the value '1.5' is not a whole number"),
        ("t.csv", "1,a / #REF!,b", "line 3: the value '#REF!'"),
        ("t.csv", "1,lung, left", "line 2: has 3 cells"),
        ("t.csv", "0,Background", "lists no label"),
        ("s.yaml", "", "s.yaml, line 1: 'folders"),
        ("other.csv", "", "in/other.csv: there is no such file"),
        ("freesurfr", "", "Did you mean 'freesurfer'?"),
        ("embeded", "", "Did you mean 'embedded'?"),
    ],
)
def test_faults(study, labels, rows, words):
    assert words in refusal(study(f"labels: {labels}", t=rows))


def test_overrides(here, study):
    def settings(*assignments):
        return load_study(path, parse_assignments(assignments)).settings

    path = study(
        "labels: t.csv\nmethods: {m: {labels: u.csv}}", t="1,Left-Lung / 2,liver", u="7,liver / 8,left lung"
    )
    changed = settings("labels.left_lung=[1, 3]", "methods.m.labels.Liver=9")
    assert changed.labels == {"liver": [2], "left_lung": [1, 3]}
    assert changed.labels_of("m") == {"liver": [9], "left_lung": [8]}
    assert settings("labels=in/u.csv").labels == {"liver": [7], "left lung": [8]}
    assert not settings("labels_as_found=false").labels_as_found
    (here / "in/t.csv").unlink()
    replaced = settings("labels=bids", "methods=null")
    assert (list(replaced.labels), replaced.labels_as_found) == (["gm", "wm", "csf"], False)


def test_a_methods_table_is_matched_by_name(study):
    method, rows = "\nmethods: {m: {labels: u.csv}}", "5,LEFT_LUNG / 6,Hepar / 7,rib"
    settings = load_study(study("labels: {left lung: 1, liver: [2, hepar]}" + method, u=rows)).settings
    assert (settings.labels_of("m"), settings.labels_as_found) == ({"left lung": [5], "liver": [6]}, False)
    assert "no entry for liver, but has Hepar, rib" in refusal(
        study("labels: {left lung: 1, liver: 2}" + method)
    )
    assert warned(
        load_study(study("labels: t.csv" + method, t="1,rib / 2,liver")), "no entry for liver", "Hepar"
    )
    assert "no entry for liver" in refusal(study("labels: t.csv" + method, t="2,liver"))
    assert "Give 'labels' as well" in refusal(study(method))


def test_embedded_and_tables_replace_a_datasets_own_labels(here):
    touch(here, "d/labelsTr/a.nii", "p/a.nii", "r/sub-1/sub-1_dseg.nii", "q/sub-1/sub-1_dseg.nii")
    write(here / "d/dataset.json", json.dumps({"labels": {"x": 1, "both": [1, 2], "ignore": 17}}))
    write(here / "r/dseg.tsv", "index\tname\n1\tx\n")
    nnunet, bids = (
        {"nnunet": {"dataset": "d", "predictions": "p"}},
        {"bids": {"reference": "r", "predictions": "q"}},
    )
    for source in (nnunet, bids, {"folders": {"reference": "d/labelsTr", "predictions": "p"}}):
        settings = load_study(source | {"labels": "embedded"}).settings
        assert (settings.labels, settings.labels_as_found, settings.groups) == (None, True, {})
    table = {"labels": write(here / "fast.tsv", TABLES["fast.tsv"])}
    assert load_study(nnunet | table).settings.labels == {"Left-Lung": [1], "Segment 2": [2]}
    assert load_study(bids | table).settings.labels == LABELS
    write(here / "q/dseg.tsv", "index\tname\n2\tx\n")
    assert "Leave 'labels' out" in refusal(bids | {"labels": "embedded"})
