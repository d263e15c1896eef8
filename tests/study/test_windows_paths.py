"""Windows' rules for paths, by way of ntpath. To this system, C:/data is a folder below the working one."""

import ntpath
import os
from types import SimpleNamespace

import pytest

from cohort_eval import storage
from cohort_eval.study import label_sources, load, locations, pair
from cohort_eval.study.load import load_study

from .support import touch, write

pytestmark = pytest.mark.skipif(os.name == "nt", reason="it imitates Windows on other systems")


@pytest.fixture
def drive(here, monkeypatch):
    def listdir(folder):
        assert folder != "C:", "Windows would list its working directory"
        return os.listdir(folder)

    windows = SimpleNamespace(**vars(os) | {"name": "nt", "sep": "\\", "path": ntpath, "listdir": listdir})
    for module in (storage, locations, load, label_sources, pair):
        monkeypatch.setattr(module, "os", windows)
    return here / "C:"


@pytest.mark.parametrize(
    ("text", "base", "expected"),
    [
        (r"C:\data\a.nii", "D:/other", "C:/data/a.nii"),
        (r"..\b\a.nii", "C:/data/study", "C:/data/b/a.nii"),
        (r"\\server\share\a.nii", "C:/", "//server/share/a.nii"),
        (r"a.h5::volumes/labels", "C:/", "C:/a.h5::volumes/labels"),
    ],
)
def test_a_location_has_forward_slashes(drive, text, base, expected):
    assert storage.resolve(text, base) == locations.locate(text, base) == expected


@pytest.mark.parametrize("folder", ["", "data/", "run {1}/"])
def test_patterns(drive, folder):
    touch(drive / folder, "s1/truth.nii", "s1/unet/gm.nii")
    text = "patterns:\n  reference: '{subject}\\truth.nii'\n  prediction: '{subject}\\{method}\\{label}.nii'"
    write(drive / folder / "study.yaml", text)
    (case,) = load_study(f"C:/{folder}study.yaml".replace("/", "\\")).cases
    assert (case.subject, case.method, case.reference) == ("s1", "unet", f"C:/{folder}s1/truth.nii")
    assert case.prediction == f"C:/{folder}s1/unet/{{label}}.nii"


def test_the_participants_above_a_derivative(drive):
    touch(drive / "set/derivatives", "r/sub-1/sub-1_dseg.nii", "p/sub-1/sub-1_dseg.nii")
    write(drive / "set/participants.tsv", "participant_id\tage\nsub-1\t40\n")
    bids = {"reference": r"C:\set\derivatives\r", "predictions": {"m": r"C:\set\derivatives\p"}}
    assert load_study({"bids": bids}).cases[0].covariates == {"age": 40}


def test_a_folders_name(drive):
    assert pair.name_of("C:\\data\\masks\\", "other") == "masks"
