import base64
import io
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage.color import deltaE_ciede2000, rgb2lab

from cohort_eval.audit.model import Audit
from cohort_eval.study.settings.model import Settings
from cohort_eval.views.cases import slices
from cohort_eval.views.cases.exhibits import exhibit, open_overlay
from cohort_eval.views.cases.largest_error import largest_error
from cohort_eval.views.cases.segments import SegmentOverlay, find_segment
from cohort_eval.views.cases.slices import AGREED, CONFUSED, EXTRA, LOST, Overlay

from ..helpers import box, row
from . import studies

SETTINGS = Settings(labels={"gm": 1, "wm": 2}, groups={"both": ["gm", "wm"]})


@dataclass
class Arrays:
    """A case held in memory, which counts the voxels that are read."""

    truth: np.ndarray
    guess: np.ndarray
    axis_codes: str | None = "RAS"
    spacing: tuple = (1, 1, 1)
    labels: tuple = ("gm", "wm")
    has_image: bool = False
    read: int = 0
    order: tuple = (0, 1, 2)

    @property
    def shape(self):
        return self.truth.shape

    def reference(self, box):
        self.read += self.truth[box].size
        return self.truth[box]

    def prediction(self, box):
        return self.guess[box]


def pixels(picture):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(picture.source.split(",")[1]))), int)


def where(overlay, picture, name):
    colour = dict(overlay.legend())[name]
    return np.argwhere((pixels(picture) == list(bytes.fromhex(colour[1:]))).all(axis=2)).tolist()


def test_kinds_of_voxel_for_a_label_a_group_and_all():
    truth, guess = np.array([0, 1, 1, 0, 1, 3]), np.array([0, 1, 0, 1, 2, 1])  # 3 is ignored
    kinds = {
        label: Overlay(Arrays(truth, guess), label, SETTINGS).classify(truth, guess)
        for label in ("gm", "both", "all")
    }
    assert kinds["gm"].tolist() == [0, AGREED, LOST, EXTRA, LOST, 0]
    assert kinds["both"].tolist() == [0, AGREED, LOST, EXTRA, AGREED, 0]
    assert kinds["all"].tolist() == [0, AGREED, LOST, EXTRA, CONFUSED, 0]


def test_instances_are_matched_whatever_their_ids():
    truth, guess = np.array([1, 1, 1, 2, 2, 3, 0]), np.array([9, 9, 8, 7, 7, 7, 0])
    kinds = Overlay(Arrays(truth, guess, labels=()), "all", Settings()).classify(truth, guess)
    assert kinds.tolist() == [AGREED, AGREED, LOST, AGREED, AGREED, EXTRA, 0]


def test_it_opens_on_the_slices_with_most_error():
    truth = box((30, 30, 30), (2, 28))
    guess = truth - box(truth.shape, (20, 21), (5, 15), (8, 9)) - box(truth.shape, (4, 9), (7, 8), (8, 9))
    spot = Overlay(Arrays(truth, guess), "gm", SETTINGS).locate()
    assert (spot.cursor, spot.axis) == ((20, 7, 8), 2)


def test_a_small_organ_is_found_slab_by_slab():
    truth = box((40, 30, 30), (17, 24), (3, 9), (20, 27))
    guess = truth - box(truth.shape, (19, 22), (3, 5), (20, 26)) + box(truth.shape, (38, 39), (1, 2), (1, 2))
    overlay = Overlay(Arrays(truth, guess), "gm", SETTINGS)
    whole = overlay.locate()
    overlay = replace(overlay, most_at_once=20 * 30 * 30)
    assert overlay.locate() == whole and whole.cursor == (19, 3, 20) and not whole.is_partial
    assert largest_error(overlay, whole)[:2] == (LOST, 36)
    overlay = replace(overlay, most_at_once=30 * 30)
    assert overlay.locate().cursor == whole.cursor and overlay.locate().is_partial


def test_a_small_label_without_an_error_opens_on_itself():
    truth = box((30, 30, 30), (2, 20)) + box((30, 30, 30), (25, 26), value=2)
    assert Overlay(Arrays(truth, truth), "wm", SETTINGS).locate().cursor == (25, 25, 25)


@pytest.mark.parametrize(("order", "codes"), [((0, 1, 2), "RAS"), ((2, 0, 1), "ILA"), ((1, 2, 0), "PSR")])
def test_anatomy_is_drawn_the_same_whatever_the_storage_order(order, codes):
    flip = [axis for axis, letter in enumerate("RAS") if letter not in codes]
    guess = box((4, 6, 8), (3, 4), (5, 6), (7, 8))  # the corner that is right, anterior and superior
    guess = np.flip(guess, flip).transpose(order)
    overlay = Overlay(
        Arrays(0 * guess, guess, codes, tuple(np.array([1, 1, 3])[list(order)])), "gm", SETTINGS
    )
    spot = overlay.locate()
    pictures = [overlay.picture(axis, spot.cursor, spot.extent) for axis in overlay.axes]
    assert [picture.letters for picture in pictures] == ["ARPL", "SRIL", "SAIP"]
    assert [picture.aspect for picture in pictures] == pytest.approx([4 / 6, 4 / 24, 6 / 24])
    assert [where(overlay, picture, "false positive") for picture in pictures] == [
        [[0, 3]],
        [[0, 3]],
        [[0, 5]],
    ]


def test_a_huge_volume_is_sampled_and_shown_through_a_window():
    shape = (10_000,) * 3
    view = Arrays(np.broadcast_to(np.uint8(1), shape), np.broadcast_to(np.uint8(0), shape), None)
    overlay = Overlay(view, "gm", SETTINGS)
    spot = overlay.locate()
    picture = overlay.picture(0, spot.cursor, spot.extent)
    assert pixels(picture).shape == (512, 512, 3) and picture.letters == ""
    assert view.read <= overlay.most_whole


@pytest.mark.parametrize("scoring", ["strict", "pvee"])
@pytest.mark.parametrize("label", ["gm", "brain"])
def test_the_overlay_agrees_with_the_scores(tmp_path_factory, scoring, label):
    results = studies.built(studies.rich, tmp_path_factory)
    case = {"subject": "001", "session": "2", "method": "a"}
    overlay, spot = open_overlay(Audit(results), case, label, scoring)
    pictures = [overlay.picture(0, (i, 0, 0), spot.extent) for i in range(overlay.view.shape[0])]
    scores = row(results, label, scoring, **case)
    drawn = [
        sum(len(where(overlay, p, name)) for p in pictures) for name in ("false positive", "false negative")
    ]
    assert drawn == [scores["fp"], scores["fn"]] and min(drawn) > 0
    count = largest_error(overlay, spot).among
    assert sum(largest_error(overlay, spot, rank).voxels for rank in range(count)) == sum(drawn)


def test_pictures_are_strict_unless_pvee_is_chosen(tmp_path_factory):
    results = studies.built(studies.rich, tmp_path_factory)
    case = {"subject": "001", "session": "1", "method": "a", "label": "gm", "value": 0.5}
    strict, pvee = (exhibit(Audit(results), case, "dice", *scoring) for scoring in ([], ["pvee"]))
    forgiven = list(bytes.fromhex(dict(pvee.legend)["forgiven by PVEE"][1:]))
    assert [(pixels(shown.picture) == forgiven).all(axis=2).any() for shown in (strict, pvee)] == [
        False,
        True,
    ]
    assert "forgiven by PVEE" not in Path(results.folder, "report.html").read_text()


def test_errors_are_ranked_by_size_and_entered_at_their_deepest():
    shape = (30, 30, 30)
    hollow = box(shape, (1, 12)) - box(shape, (4, 11))  # its centroid is not in it
    lost, touching = box(shape, (20, 25)), box(shape, (25, 28), (20, 23), (20, 23))
    overlay = Overlay(Arrays(lost, hollow + touching), "gm", SETTINGS)
    errors = [largest_error(overlay, overlay.locate(), rank) for rank in range(4)]
    assert [error[:2] for error in errors] == [(EXTRA, 988), (LOST, 125), (EXTRA, 27), (EXTRA, 988)]
    assert hollow[tuple(errors[0].deepest)] and errors[1].deepest == [22, 22, 22]
    perfect = Overlay(Arrays(lost, lost), "gm", SETTINGS)
    assert largest_error(perfect, perfect.locate()) is None


# On linear RGB, from Machado, Oliveira and Fernandes (2009), at full severity.
VISIONS = {
    "normal": np.eye(3),
    "protanopia": [[0.1523, 1.0526, -0.2049], [0.1145, 0.7863, 0.0992], [-0.0039, -0.0481, 1.0520]],
    "deuteranopia": [[0.3673, 0.8606, -0.2280], [0.2801, 0.6725, 0.0474], [-0.0118, 0.0429, 0.9689]],
}


@pytest.mark.parametrize("vision", VISIONS)
def test_the_kinds_stay_apart_over_every_grey(vision):
    colours = np.array([list(bytes.fromhex(colour[1:])) for colour in slices.COLOURS])
    opacity, greys = np.array(slices.OPACITY)[:, None], np.arange(slices.WHITE + 1)[:, None, None]
    drawn = (greys * (1 - opacity) + colours * opacity) / 255
    linear = np.where(drawn < 0.04045, drawn / 12.92, ((drawn + 0.055) / 1.055) ** 2.4)
    seen = (linear @ np.transpose(VISIONS[vision])).clip(0, 1)
    lab = rgb2lab(np.where(seen < 0.0031308, 12.92 * seen, 1.055 * seen ** (1 / 2.4) - 0.055))
    first, second = np.triu_indices(len(colours), 1)
    apart = deltaE_ciede2000(lab[:, first], lab[:, second]).min(axis=0)  # 2 is just noticeable
    assert apart[first > 0].min() > 15
    assert apart[first == 0].min() > 10  # from the bare image


def test_a_small_organ_opens_zoomed_in_with_its_surroundings():
    shape = (300, 300, 80)
    truth = box(shape, (10, 200), (10, 290), (5, 75)) + box(shape, (250, 256), (100, 106), (40, 42), value=2)
    case = Arrays(truth, np.roll(truth, 1, axis=0), spacing=(1, 1, 4))
    assert Overlay(case, "wm", SETTINGS).locate().extent == ((221, 285), (71, 135), (33, 49))
    assert Overlay(case, "all", SETTINGS).locate().extent[:2] == ((0, 277), (0, 300))


@pytest.mark.parametrize("most_whole", [2**28, 1000])
def test_a_segment_is_found_in_any_block_and_opens_in_its_lesser_part(most_whole):
    shape, large = (600, 20, 20), 2**63 + 5
    truth = box(shape, (500, 530), (2, 8), (2, 12), value=4) + box(
        shape, (530, 533), (2, 8), (9, 12), value=6
    )
    case = Arrays(truth, np.uint64(large) * (truth > 0), labels=())
    wanted = SegmentOverlay(case, "all", SETTINGS, most_whole=most_whole, side="prediction", segment=large)
    overlay, spot = find_segment(wanted)
    if overlay.is_partial:  # the first block that has it ends at 512
        assert overlay.parts == ((4, 12 * 60),) and "In the part of the volume" in overlay.describe()
    else:
        assert overlay.parts == ((4, 1800), (6, 54)) and truth[spot.cursor] == 6
    assert find_segment(replace(wanted, segment=5)) is None
