import base64
import io
from dataclasses import dataclass

import numpy as np
import pytest
from PIL import Image

from cohort_eval.results.viewer import open_case
from cohort_eval.views import slices
from cohort_eval.views.slices import AGREED, CONFUSED, EXTRA, LOST, Overlay

from ..helpers import box
from . import studies

NO_PVEE = {"pvee": {"enabled": False}, "groups": {"both": ["gm", "wm"]}}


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
        label: Overlay(Arrays(truth, guess), label, NO_PVEE).classify(truth, guess)
        for label in ("gm", "both", "all")
    }
    assert kinds["gm"].tolist() == [0, AGREED, LOST, EXTRA, LOST, 0]
    assert kinds["both"].tolist() == [0, AGREED, LOST, EXTRA, AGREED, 0]
    assert kinds["all"].tolist() == [0, AGREED, LOST, EXTRA, CONFUSED, 0]


def test_instances_are_matched_whatever_their_ids():
    truth, guess = np.array([1, 1, 1, 2, 2, 3, 0]), np.array([9, 9, 8, 7, 7, 7, 0])
    kinds = Overlay(Arrays(truth, guess, labels=()), "all", {}).classify(truth, guess)
    assert kinds.tolist() == [AGREED, AGREED, LOST, AGREED, AGREED, EXTRA, 0]


def test_it_opens_on_the_slices_with_most_error():
    truth = box((30, 30, 30), (2, 28))
    guess = truth - box(truth.shape, (20, 21), (5, 15), (8, 9)) - box(truth.shape, (4, 9), (7, 8), (8, 9))
    spot = Overlay(Arrays(truth, guess), "gm", NO_PVEE).locate()
    assert (spot.cursor, spot.axis) == ((20, 7, 8), 2)


@pytest.mark.parametrize(("order", "codes"), [((0, 1, 2), "RAS"), ((2, 0, 1), "ILA"), ((1, 2, 0), "PSR")])
def test_anatomy_is_drawn_the_same_whatever_the_storage_order(order, codes):
    flip = [axis for axis, letter in enumerate("RAS") if letter not in codes]
    guess = box((4, 6, 8), (3, 4), (5, 6), (7, 8))  # the corner that is right, anterior and superior
    guess = np.flip(guess, flip).transpose(order)
    overlay = Overlay(Arrays(0 * guess, guess, codes, tuple(np.array([1, 1, 3])[list(order)])), "gm", NO_PVEE)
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
    overlay = Overlay(view, "gm", NO_PVEE)
    spot = overlay.locate()
    picture = overlay.picture(0, spot.cursor, spot.extent)
    assert pixels(picture).shape == (512, 512, 3) and picture.letters == ""
    assert view.read <= slices._WHOLE_VOXELS


def test_the_overlay_agrees_with_the_scores(tmp_path_factory):
    results = studies.built(studies.rich, tmp_path_factory)
    overlay = Overlay(open_case(results, "001", "a", "2"), "gm", results.study)
    spot = overlay.locate()
    pictures = [overlay.picture(0, (i, 0, 0), spot.extent) for i in range(overlay.view.shape[0])]
    scores = results.metrics.query("subject == '001' and session == '2' and method == 'a' and label == 'gm'")
    pvee = scores.query("region == 'whole' and scoring == 'pvee'").iloc[0]
    drawn = [
        sum(len(where(overlay, p, name)) for p in pictures) for name in ("false positive", "false negative")
    ]
    assert drawn == [pvee["fp"], pvee["fn"]] and min(drawn) > 0
