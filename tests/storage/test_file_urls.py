"""A file:// URL is the path that it names, wherever a path is taken."""

from dataclasses import replace

import pytest
import yaml

from cohort_eval import StudyError, compare, evaluate, open_results, storage
from cohort_eval.engine.resume.folder import claimed
from cohort_eval.study.load import load_study

from ..helpers import assert_same_results, invoke, without_audit, write_cohort, write_results


@pytest.fixture
def home(tmp_path, monkeypatch):
    """With characters that a URL escapes. Nothing may appear in the working directory."""
    (elsewhere := tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(elsewhere)
    write_cohort(home := tmp_path / "my étude #1", subjects=2)
    yield home
    assert not list(elsewhere.iterdir())


@pytest.mark.parametrize(
    "url", ["file:///data/a%20b", "file:///data/a b/", "FILE://localhost/data/a%20b", "file:/data/a%20b"]
)
def test_spellings(url):
    assert storage.resolve(url) == storage.resolve(url, "s3://bucket") == storage.resolve("/data/a b")


@pytest.mark.parametrize("url", ["file://data/results", "file://results", "file://"])
def test_two_slashes_start_a_host(url):
    with pytest.raises(StudyError, match="three slashes"):
        storage.resolve(url)


def test_every_command(home):
    def url(name):
        return (home / name).as_uri()

    first, second = url("a/001.nii.gz"), url("b/001.nii.gz")
    for made, *command in (
        ("cohort.csv", "check", url("cohort.csv"), "--out", url("out")),
        ("out/metrics.csv", "run", url("cohort.csv"), "--out", url("out"), "--metrics", "dice"),
        ("out/report-anonymous.html", "report", url("out"), "--anonymous"),
        ("merged/volumes", "merge", url("out"), "--out", url("merged")),
        ("maps/errormaps.csv", "errormap", url("out"), "--out", url("maps"), "--grid", first),
        ("one.zarr/zarr.json", "convert", first, url("one.zarr")),
        ("fused.nii", "consensus", first, second, "--out", url("fused.nii")),
        ("out", "diff", url("out"), url("merged")),
        ("out", "prune", url("out")),
    ):
        done = invoke(*command)
        assert done.exit_code == 0 and (home / made).exists(), (command, done.stderr)
    assert open_results(url("out")).folder == str(home / "out")
    assert "4 reused" in invoke("run", home / "cohort.csv", "--out", home / "out", "--metrics", "dice").stderr
    with claimed(str(home / "out")):
        assert "another run" in invoke("run", url("cohort.csv"), "--out", url("out")).stderr


def test_paths_in_studies_and_manifests(home):
    url = home.as_uri()
    (home / "urls.csv").write_text(
        (home / "cohort.csv").read_text().replace(",reference/", f",{url}/reference/")
    )
    assert load_study(home / "urls.csv").cases == load_study(home / "cohort.csv").cases
    for study in (
        "folders: {reference: 'HOME/reference', predictions: {a: 'HOME/a'}}\nvolumes: 'HOME/stores'",
        "patterns: {reference: 'HOME/reference/{subject}.nii.gz', prediction: 'HOME/a/{subject}.nii.gz'}",
    ):
        found, expected = (load_study(yaml.safe_load(study.replace("HOME", at))) for at in (url, str(home)))
        assert (found.cases, found.settings) == (expected.cases, expected.settings)


def test_names_are_those_of_the_files(home):
    pair = [(home / f"{side}/001.nii.gz").rename(home / f"{side} 1.nii.gz") for side in "ab"]
    assert_same_results(compare(*(path.as_uri() for path in pair)), compare(*pair))
    folders = [(home / side).rename(home / f"method {side}").as_uri() for side in "ab"]
    options = [word for folder in folders for word in ("--prediction", folder)]
    invoke("run", "--reference", home / "reference", *options, "--out", home / "out", "--metrics", "dice")
    assert set(open_results(home / "out").cases["method"]) == {"method a", "method b"}


def test_prune_keeps_the_stores_of_results_that_name_their_folder_by_a_url(tmp_path, monkeypatch):
    """As an earlier release stored it."""
    without_audit(monkeypatch)
    volumes = tmp_path / "volumes"
    results = evaluate(
        write_cohort(tmp_path / "in", 1, "a"), tmp_path / "out", metrics="dice", volumes=volumes
    )
    write_results(replace(results, study=results.study | {"volumes": volumes.as_uri()}))
    assert (
        invoke("prune", tmp_path / "out").exit_code == 0 and len(list(volumes.glob("*.zarr/zarr.json"))) == 2
    )


def test_the_demo_needs_a_disk(home):
    assert "Give a local folder" in invoke("demo", "memory://demo").stderr
