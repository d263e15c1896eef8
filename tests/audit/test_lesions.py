"""What a lesion study leads with, on simulated rows of voxels and on the real prostate lesions."""

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from cohort_eval import evaluate
from cohort_eval.audit.model import Audit
from cohort_eval.cli.output import print_frame
from cohort_eval.views import lesions
from cohort_eval.views.paper import detection
from cohort_eval.views.paper.choice import Choice

from ..helpers import assert_matches
from .test_detection import CASES, cohort, only

pytestmark = pytest.mark.filterwarnings("ignore::cohort_eval.InputWarning")


def audit_of(folder, cases, **settings):
    return Audit(cohort(folder, cases, **{"metrics": "object_f1,lesion_f1"} | settings)[0])


def test_the_headline_pools_lesions_and_says_what_it_leaves_out(tmp_path):
    audit = audit_of(tmp_path, CASES)
    # The found lesions have a Dice of 1, 2/4 and, with the first of two equal pieces, 4/7.
    assert lesions.headline(audit).to_numpy().tolist() == [
        ["prediction", "1", "4 of 5", "4", "0.750", "0.667", "0.500", "0.690"]
    ]
    assert lesions.headline(audit, "site").iloc[:, 2:].to_numpy().tolist() == [
        ["north", "2", "3", "0.667", "0.500", "1.00", "0.750"],
        ["south", "2 of 3", "1", "1.00", "1.00", "0", "0.571"],
    ]
    assert lesions.notes(audit) == [
        "Found lesions overlap a prediction. False positives (FP) overlap no lesion.",
        "Not scored, so no lesion there counts as missed: 1 scan of prediction.",
    ]
    assert detection.rates(audit, Choice(), ["prediction", "other"])[-1] == [
        *("mean Dice of found lesions", "1", "0.690, n = 4, 1 not scored", "–")
    ]
    assert only(audit.detection, group="", criterion="match")["found_dice"] == 1


def test_any_covariate_splits_it(tmp_path):
    cases = [(subject, "12"[i % 2], *rest) for i, (subject, _, *rest) in enumerate(CASES)]
    table = lesions.headline(audit_of(tmp_path, cases), "session")
    assert table[["group", "scans", "lesions", "FP per scan"]].to_numpy().tolist() == [
        ["1", "2 of 3", "3", "0"],
        ["2", "2", "1", "1.00"],
    ]


def test_instances_are_found_by_a_match(tmp_path):
    audit = audit_of(tmp_path, [("a", "1", "north", "111222", "333345")], instances=True)
    (row,) = lesions.headline(audit).to_dict("records")
    assert [row[name] for name in ("objects", "recall", "FP per scan")] == ["2", "0.500", "2.00"]
    assert row["Dice if found"] == "0.857" and "IoU of 0.5" in lesions.notes(audit)[0]


def test_the_mean_dice_counts_lesions_that_the_list_leaves_out(tmp_path):
    audit = audit_of(tmp_path, [("a", "1", "north", "110" * 1200, "100" * 900 + "110" * 300)])
    assert (audit.results.details["objects"]["side"] == "reference").sum() == 1000
    assert only(audit.detection, group="", criterion="hit")["found_dice"] == pytest.approx(900 / 1200)


ORGAN, SCATTERED, SELDOM = ["1111101"] * 3, ["1010101"] * 3, ["1110000", "0000000", "0000000"]


@pytest.mark.parametrize(
    ("references", "settings", "leads"),
    [
        (ORGAN, {"metrics": "dice,lesion_recall"}, True),
        (ORGAN, {"metrics": "all"}, False),
        (SCATTERED, {"metrics": "all"}, True),
        (SELDOM, {"metrics": "all"}, True),
        (SELDOM, {"metrics": "dice"}, False),
        (SELDOM, {"metrics": "lesionwise_dice"}, False),
        (["1122"], {"metrics": "all", "instances": True}, False),
        (["1122"], {"metrics": "objects", "instances": True}, True),
    ],
)
def test_which_studies_lead_with_it(tmp_path, references, settings, leads):
    cases = [(f"s{i}", "1", "north", y, "1" + y[1:]) for i, y in enumerate(references)]
    assert lesions.is_lesion_study(audit_of(tmp_path, cases, **settings)) == leads


def best_dice(folder, name):
    """Of each lesion with any predicted component, and the number of components that touch no lesion."""
    y, x = (np.asarray(nib.load(folder / side / name).dataobj) > 0 for side in ("reference", "bosma"))
    if not (boxes := ndimage.find_objects((y | x).view(np.uint8))):
        return [], 0
    (y, n), (x, m) = (ndimage.label(mask[boxes[0]], np.ones((3, 3, 3))) for mask in (y, x))
    true, predicted = [y == i + 1 for i in range(n)], [x == j + 1 for j in range(m)]
    dice = [max((2 * (a & b).sum() / (a.sum() + b.sum()) for b in predicted), default=0) for a in true]
    return dice, sum(not y[b].any() for b in predicted)


def test_the_prostate_lesions_against_scipy(data, tmp_path, capsys):
    folder = data / "prostate/lesions"
    names = sorted(path.name for path in (folder / "reference").iterdir())[:60]
    lines = [
        f"{name},site {i % 2},{folder}/reference/{name},{folder}/bosma/{name}" for i, name in enumerate(names)
    ]
    (tmp_path / "m.csv").write_text("\n".join(["subject,site,reference,prediction", *lines]))
    settings = {"labels": {"lesion": [1, 2, 3, 4, 5]}, "metrics": "lesion_recall", "workers": 1}
    audit = Audit(evaluate(tmp_path / "m.csv", **settings))
    scans = [best_dice(folder, name) for name in audit.results.cases.query("status == 'ok'")["subject"]]
    dice, spurious = np.concatenate([own for own, _ in scans]), sum(n for _, n in scans)
    assert_matches(
        only(audit.detection, group="", criterion="hit"),
        {
            "recall": (dice > 0).mean(),
            "fp_per_scan": spurious / len(scans),
            "found_dice": dice[dice > 0].mean(),
        },
    )
    statuses = audit.results.details["objects"]["status"].value_counts()
    assert (statuses["missed"], statuses["spurious"]) == ((dice == 0).sum(), spurious)

    table = lesions.headline(audit, "site")
    print_frame(lesions.stacked(table), width=1000)
    printed = capsys.readouterr().out
    value, low, _, high = table["Dice if found"].iloc[0].replace("(", "").rstrip(")").split()
    first, second = printed.splitlines()[2:4]
    assert max(map(len, printed.splitlines())) <= 100
    assert first.index(value) == second.index(f"{low}–{high}")
