"""Tolerances from raters, and tables of them in another study."""

import numpy as np
import openpyxl
import pytest

from cohort_eval import compare, evaluate
from cohort_eval.audit.model import Audit
from cohort_eval.audit.observers.pairs import rater_pairs
from cohort_eval.errors import StudyError
from cohort_eval.study.load import load_study
from cohort_eval.views.topics.observers import TOPIC

from ..helpers import blobs, box, read_csv, save

pytestmark = pytest.mark.filterwarnings(
    "ignore::cohort_eval.errors.InputWarning", "ignore::DeprecationWarning"
)


def check_against_the_peer(folders, masks, tmp_path):
    """`masks` gives each scan and label with two arrays and their spacing."""
    peer = pytest.importorskip("surface_distance")
    study = {"folders": {"raters": {folder.name: str(folder) for folder in folders}}, "metrics": ["dice"]}
    evaluate(study, tmp_path / "out")
    table = tmp_path / "out" / "tolerances.csv"
    found = read_csv(table).set_index("label")["tolerance_mm"]
    again = evaluate(study, metrics=["area_surface_dice"], surface={"tolerance_mm": table})
    assert again.study["surface"]["tolerance_mm"] == found.to_dict()
    scores = rater_pairs(again).set_index(["subject", "label"])["area_surface_dice"]
    surfaces = {place: peer.compute_surface_distances(*rest) for place, *rest in masks if rest[0].any()}
    assert set(scores.index) == set(surfaces)
    for label in found.index:
        own = {place: both for place, both in surfaces.items() if place[1] == label}
        distances, areas = (
            np.concatenate([both[key] for both in own.values() for key in keys])
            for keys in (
                ("distances_gt_to_pred", "distances_pred_to_gt"),
                ("surfel_areas_gt", "surfel_areas_pred"),
            )
        )
        order = np.argsort(distances)
        expected = distances[order][np.searchsorted(np.cumsum(areas[order]), 0.95 * areas.sum())]
        assert found[label] == pytest.approx(expected, abs=0.01)
        for place, both in own.items():
            # Equal distances can differ in their last bits.
            dice = peer.compute_surface_dice_at_tolerance(both, expected * (1 + 1e-6))
            assert scores[place] == pytest.approx(dice, abs=1e-6)


def test_simulated_raters_agree_with_surface_distance(tmp_path):
    rng, masks, folders = np.random.default_rng(0), [], [tmp_path / "a", tmp_path / "b"]
    for scan, spacing in {"s1": (0.75, 1.25, 2.5), "s2": (9, 7, 11)}.items():  # the second's are binned
        arrays = [blobs(rng, (14, 12, 10), labels=2) for _ in folders]
        for folder, array in zip(folders, arrays, strict=True):
            folder.mkdir(exist_ok=True)
            save(folder / f"{scan}.nii.gz", array, spacing)
        masks += [((scan, str(value)), *(a == value for a in arrays), spacing) for value in (1, 2)]
    check_against_the_peer(folders, masks, tmp_path)


def test_head_and_neck_organs_agree_with_surface_distance(data, tmp_path):
    sitk = pytest.importorskip("SimpleITK")
    folders = [data / "organs" / name for name in ("oncologist", "radiographer")]

    def masks():
        for path in sorted(folders[0].glob("*/*.nrrd")):
            images = [sitk.ReadImage(folder / path.parent.name / path.name) for folder in folders]
            arrays = [sitk.GetArrayFromImage(image) > 0 for image in images]
            yield (path.parent.name, path.stem), *arrays, images[0].GetSpacing()[::-1]

    check_against_the_peer(folders, masks(), tmp_path)


PAIR = [
    box((20, 20, 20), (2, 8 + i), (2, 9), (2, 9)) + box((20, 20, 20), (12, 16), (2, 9 + i), (2, 9), value=2)
    for i in (0, 3)
]


@pytest.mark.parametrize(
    "text",
    [
        "\ufefflabel,tolerance_mm,scans\r\nLeft-Lung,3,4\r\nliver,0.5,4\r\nspleen,,0\r\nbrain,9,1\r\n",
        "Our tolerances\nOrgan;Tolerance (mm)\nleft lung;3\nliver;0,5\n",
        "tolerance_mm\tlabel\n3 mm\tleft_lung\n0.5\tliver\n",
        None,
    ],
)
def test_a_table_gives_each_label_its_tolerance(tmp_path, text):
    if text:
        (table := tmp_path / "t.csv").write_text(text, "utf-8")
    else:
        book = openpyxl.Workbook()
        for row in (["label", "tolerance_mm"], ["left_lung", 3], ["liver", 0.5]):
            book.active.append(row)
        book.save(table := tmp_path / "t.xlsx")
    metrics = ["surface_dice", "area_surface_dice", "added_path_length"]

    def scores(tolerance):
        sections = {section: {"tolerance_mm": tolerance} for section in ("surface", "contour")}
        labels = {"left_lung": 1, "liver": 2}
        results = compare(*PAIR, spacing=1, labels=labels, metrics=metrics, chunk_size=9, **sections)
        return results.metrics[metrics].to_numpy()

    wide, narrow = scores(3), scores(0.5)
    assert (wide[1] != narrow[1]).all()
    np.testing.assert_array_equal(scores(str(table)), [wide[0], narrow[1]])


@pytest.mark.parametrize(
    ("section", "metric"), [("surface", "surface_dice"), ("contour", "added_path_length")]
)
def test_a_label_that_the_table_lacks_gets_no_default(tmp_path, section, metric):
    (tmp_path / "t.csv").write_text("label,tolerance_mm\n1,2\n")
    for name, array in zip("rp", PAIR, strict=True):
        save(tmp_path / f"{name}.nii.gz", array)
    (tmp_path / "m.csv").write_text("subject,reference,prediction\ns,r.nii.gz,p.nii.gz\n")
    (study := tmp_path / "study.yaml").write_text(
        f"manifest: m.csv\nmetrics: {metric}\n{section}: {{tolerance_mm: t.csv}}"
    )
    with pytest.raises(StudyError, match=r"t\.csv has no tolerance for '2'"):
        evaluate(study)
    with pytest.raises(StudyError, match=r"t\.csv has no tolerance for 'b'"):
        load_study(study, {"labels": {"1": 1, "b": 2}})
    found = evaluate(study, **{section: {"other_labels_mm": 2}})
    assert found.metrics.equals(evaluate(study, **{section: {"tolerance_mm": 2}}).metrics)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,size\n1,2\n", "needs the columns"),
        ("label,tolerance_mm\n1,-2\n", "row 2: needs a label and a tolerance"),
        ("label,tolerance_mm\n1,2,5\n", "row 2: has more cells"),
        ("label,tolerance_mm\n1,2\n1,3\n", "row 3: '1' has another tolerance"),
        ("label,tolerance_mm\n", "lists no tolerance"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, text, message):
    (table := tmp_path / "t.csv").write_text(text)
    with pytest.raises(StudyError, match=message):
        compare(*PAIR, surface={"tolerance_mm": str(table)})


def test_tolerances_in_voxels_are_not_taken_for_mm(tmp_path):
    for name, array in zip("ab", PAIR, strict=True):
        (tmp_path / name).mkdir()
        np.save(tmp_path / name / "s.npy", array)
    study = {"folders": {"raters": {name: str(tmp_path / name) for name in "ab"}}, "metrics": ["dice"]}
    evaluate(study, tmp_path / "out", workers=1)
    with pytest.raises(StudyError, match="row 2: has the unit 'voxel'"):
        compare(*PAIR, spacing=2, surface={"tolerance_mm": str(tmp_path / "out" / "tolerances.csv")})


def test_shown_tolerances_are_rounded_up_and_told_from_that_of_the_surface_dice(tmp_path):
    for name, array in zip("ab", PAIR, strict=True):
        save(tmp_path / name / "s.nii", (array == 1).astype(np.uint8), (1.001, 1, 1))
    folders = {"raters": {name: str(tmp_path / name) for name in "ab"}}
    audit = Audit(evaluate({"folders": folders, "metrics": ["surface_dice"]}))
    assert "surfaces is 3.01 mm" in " ".join(TOPIC.sentences(audit))  # of 3.003
    table = TOPIC.paper_table(audit)
    assert table.rows[0][2] == "3.01"
    assert "surface_dice was measured at the study's own tolerance: 1 mm." in table.caption
