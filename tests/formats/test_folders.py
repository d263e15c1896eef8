"""A whole results folder of each version of the record, with its stores and inputs. Never regenerated.

Each is a shard with the first and the last of three simulated cases: a cube against the same moved by one
voxel, with an image, a map, a region and, in the third case, raters. The audit's report is left out.
"""

import json
import shutil
import tarfile
from pathlib import Path

import pandas as pd
import pytest

from cohort_eval import StudyError, evaluate, open_results
from cohort_eval.engine.resume import records
from cohort_eval.results.merging.merge import merged
from cohort_eval.results.viewer import open_case
from cohort_eval.study.load import load_study

from ..dashboard import test_pages as pages
from ..dashboard.test_pages import start  # noqa: F401
from ..helpers import cli, invoke, read_csv


@pytest.fixture(params=range(1, records.FORMAT + 1))
def folder(request, tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).with_name(f"records-{request.param}.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return tmp_path / "results"


def assert_same_numbers(found, expected):
    pd.testing.assert_frame_equal(found, expected, rtol=1e-12, atol=0)


def test_summary_report_and_dashboard(folder, start):  # noqa: F811
    summary = invoke("summary", folder)
    assert summary.exit_code == 0 and "0.833" in summary.stdout, summary.stderr
    assert invoke("report", folder).exit_code == 0
    assert (folder / "report.html").read_text().count("data:image/png;base64,iVBOR") >= 2
    app = start(folder)
    for title in pages.pages(app):
        pictured = 'class="slice"' in pages.text(pages.visit(app, title))
        assert pictured == (title in ("Overview", "Worst cases", "Error maps"))
        assert any('"scene"' in own.proto.json for own in app.get("bidi_component")) == (
            title in ("Case", "Review")
        )


def test_its_raters_open_with_their_region(folder):
    pairs = open_results(folder).details["agreement"].query("region == 'whole' and label == 'cube'")
    assert pairs["dice"].tolist() == pytest.approx([1, 5 / 6, 5 / 6])


def test_it_keeps_the_pvee_rows_that_its_study_never_asked_for(folder):
    assert not load_study("study.yaml").settings.pvee.enabled and open_results(folder).settings.pvee.enabled
    assert invoke("export", folder, "--scoring", "pvee", "--metrics", "dice").exit_code == 0


def test_it_merges_with_a_new_run(folder):
    new = invoke("run", "study.yaml", "--out", "new", "--shard", "6/7", "--set", "pvee=true")  # case 002
    assert new.exit_code == 0
    done = invoke("merge", folder, "new", "--out", "all")
    assert done.exit_code == 0, done.stderr
    assert_same_numbers(open_results("all").metrics, evaluate("study.yaml", pvee=True).metrics)
    assert open_case(open_results("all"), "003", "prediction").has_image
    had_sizes = not open_results(folder).details["voxel_sizes"].empty
    assert open_results("all").cases["voxel_size"].notna().tolist() == [had_sizes, True, had_sizes]


@pytest.mark.parametrize("folder", [4, records.FORMAT], indirect=True)
def test_it_merges_and_compares_with_a_run_without_pvee(folder):
    expected = evaluate("study.yaml", "new")
    joined = merged([open_results(folder), expected])
    assert_same_numbers(joined.metrics, expected.metrics)
    assert any("PVEE rows are left out" in warning for warning in joined.provenance["warnings"])
    done = invoke("diff", folder, "new")
    assert done.exit_code == 0 and "the scoring changed" not in " ".join(done.stdout.split())
    assert "--set pvee=true" in invoke("export", "new", "--scoring", "pvee").stderr


def test_as_the_folder_of_a_new_run(folder):
    before = read_csv(folder / "metrics.csv")
    chunks = {path: path.stat().st_mtime_ns for path in folder.glob("volumes/*/c.*")}
    version = json.loads(next(folder.glob("records/*")).read_text())["format"]
    record = records.Records(str(folder)).read(load_study("study.yaml").cases[0])
    assert (record is not None) == (version == records.FORMAT)
    done = cli("run", "study.yaml", "--out", folder, "--set", "pvee=true")
    assert done.returncode == 0, done.stderr
    after = read_csv(folder / "metrics.csv")
    assert_same_numbers(after[after["subject"] != "002"].reset_index(drop=True), before)
    assert {path: path.stat().st_mtime_ns for path in chunks} == chunks
    pd.testing.assert_frame_equal(open_results(folder).cases, evaluate("study.yaml").cases)


def rewrite(folder, change):
    described = json.loads((path := folder / "results.zarr/zarr.json").read_text())
    change(described["attributes"], described["consolidated_metadata"]["metadata"])
    path.write_text(json.dumps(described))


def test_what_it_lacks_takes_the_default(folder):
    """As if a table, a setting and an option had come later."""

    def forget(attributes, members):
        study = json.loads(attributes["study"])
        del (
            study["resample"],
            study["surface"],
            study["pvee"]["background_as"],
            study["regions"]["lower"]["values"],
        )
        attributes["study"] = json.dumps(study)
        del members["tables/segments"]

    whole = open_results(folder)
    shutil.rmtree(folder / "results.zarr/tables/segments")
    with pytest.raises(StudyError, match="is damaged"):
        open_results(folder)
    rewrite(folder, forget)
    older = open_results(folder)
    assert older.study["surface"] == {"tolerance_mm": 1, "tolerance_table": None, "other_labels_mm": None}
    pd.testing.assert_frame_equal(older.details["segments"], whole.details["segments"])
    assert_same_numbers(merged([older, whole]).metrics, whole.metrics)
    assert open_case(older, "001", "prediction").labels == ("cube",)


@pytest.mark.parametrize("folder", [3], indirect=True)
def test_shards_that_were_dealt_out_by_row_are_still_checked(folder):
    """They hold only a digest of their study's cases."""
    assert "shard(s) 2 of 2 were not merged" in merged([open_results(folder)]).provenance["warnings"][-1]
    first, again = open_results(folder), open_results(folder)
    again.provenance["shards"][0]["index"] = 0  # shard 2 has the same rows after sorting
    assert "its rows were reordered" in merged([first, again]).provenance["warnings"][-1]
