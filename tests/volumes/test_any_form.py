"""However a set of structures is written, it gets the same numbers or a refusal that names the cause."""

import nibabel as nib
import nrrd
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from medpy.metric import binary

from cohort_eval import InputError, compare, evaluate

from .. import oracle
from ..helpers import assert_matches, row, save
from .structure_files import label_map, moved_to, tight, write_folder, write_segments, write_with_table

SHAPE, SPACING = (11, 12, 13), (0.75, 1.25, 2.5)
AFFINE = nib.affines.from_matvec(np.diag(SPACING), (-8, 3.5, 20))
NAMES = ("Lens-Lt", "Brain Stem", "Parotid_R")
SPELLINGS = (str, str.lower, str.upper, lambda name: name.replace("-", "_").replace(" ", ""))
FORMS = ("folder", "cropped folder", "segments", "table", "bare", "frames")


def drawn_masks(rng, overlapping):
    masks, taken = {}, np.zeros(SHAPE, bool)
    for name in NAMES:
        low = rng.integers(0, 8, 3)
        mask = np.zeros(SHAPE, bool)
        mask[tuple(map(slice, low, low + rng.integers(2, 7, 3)))] = True
        mask &= (rng.random(SHAPE) < 0.9) & (overlapping | ~taken)
        masks[name], taken = mask.astype(np.uint8), taken | mask
    return masks


@st.composite
def layouts(draw):
    return {
        "form": draw(st.sampled_from(FORMS)),
        "cropped": draw(st.booleans()),
        "axes": np.column_stack(
            [draw(st.permutations(range(3))), [draw(st.sampled_from([1, -1])) for _ in range(3)]]
        ),
        "values": draw(st.lists(st.integers(1, 200), min_size=3, max_size=3, unique=True)),
        "spelling": draw(st.sampled_from(SPELLINGS)),
    }


def write(path, masks, form, cropped, axes, values, spelling):
    """The location, and the values that a study must give for it if it names no structure."""
    part = tight(sum(masks.values())) if cropped else (slice(0, None),) * 3
    images = {
        name: nib.Nifti1Image(mask[part], moved_to(AFFINE, part)).as_reoriented(axes)
        for name, mask in masks.items()
    }
    affine = images[NAMES[0]].affine
    masks = {spelling(name): np.asarray(image.dataobj) for name, image in images.items()}
    numbers = dict(zip(masks, values, strict=True))
    if form.endswith("folder"):
        return write_folder(path, masks, affine, cropped=form != "folder"), None
    if form == "segments":
        return write_segments(path.with_suffix(".seg.nrrd"), masks, affine, numbers), None
    if form == "frames" or sum(masks.values()).max() > 1:  # one label map cannot hold overlaps
        return save(path.with_suffix(".nii"), np.stack(list(masks.values()), -1), affine=affine), [1, 2, 3]
    if form == "table":
        return write_with_table(path.with_suffix(".nii"), masks, numbers, affine), None
    return save(path.with_suffix(".nii.gz"), label_map(masks, numbers), affine=affine), values


def test_one_set_of_structures_in_any_form(tmp_path_factory):
    outcomes = []

    @settings(max_examples=120)
    @given(
        st.integers(0, 10_000),
        st.booleans(),
        layouts(),
        layouts(),
        st.sampled_from([None, "union"]),
        st.sampled_from([None, 6]),
    )
    def check(seed, overlapping, first, second, extent, chunk_size):
        rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("forms")
        reference, prediction = drawn_masks(rng, overlapping), drawn_masks(rng, overlapping)
        (y, true), (x, predicted) = (
            write(folder / "y", reference, **first),
            write(folder / "x", prediction, **second),
        )
        labels = dict(zip(NAMES, true or NAMES, strict=True))
        methods = {"m": {"labels": dict(zip(NAMES, predicted, strict=True))}} if predicted else {}
        try:
            results = compare(y, x, labels=labels, methods=methods, extent=extent, chunk_size=chunk_size)
        except InputError as error:
            assert extent is None and "extent: union" in str(error) and "extent: reference" in str(error)
            outcomes.append("refused")
            return
        outcomes.append("scored")
        for name in NAMES:
            a, b = reference[name] > 0, prediction[name] > 0
            expected = {key: count for key, count in oracle.counts(a, b, True).items() if key != "tn"}
            assert_matches(
                row(results, name), expected | (oracle.surface(a, b, SPACING) if (a | b).any() else {})
            )
        is_partition = max(sum(side.values()).max() for side in (reference, prediction)) == 1
        assert np.isnan(row(results, "all")["vi"]) != is_partition

    check()
    assert outcomes.count("scored") > 2 * outcomes.count("refused") > 0


def test_real_organs_equal_medpy(data, tmp_path):
    patterns = {
        side: f"{data}/organs/{who}/{{subject}}/{{label}}.nrrd"
        for side, who in (("reference", "oncologist"), ("prediction", "radiographer"))
    }
    results = evaluate({"patterns": patterns}, metrics="dice,hausdorff,hd95_pooled,assd")
    assert list(results.cases["status"]) == ["ok"] * 4 and results.metrics["label"].nunique() == 21
    labels = {label.replace("_", "-"): label for label in results.metrics["label"]}
    for file in sorted((data / "organs/oncologist").glob("*/*.nrrd"))[::4]:
        (y, header), (x, _) = nrrd.read(file), nrrd.read(str(file).replace("oncologist", "radiographer"))
        part = tuple(slice(max(0, side.start - 1), side.stop + 1) for side in tight(y | x))
        y, x, spacing = y[part], x[part], np.linalg.norm(header["space directions"], axis=1)
        expected = {"hausdorff": binary.hd, "hd95_pooled": binary.hd95, "assd": binary.assd}
        expected = {name: measure(x, y, spacing) for name, measure in expected.items()} | {
            "dice": binary.dc(x, y)
        }
        assert_matches(row(results, labels[file.stem.replace("_", "-")], subject=file.parent.name), expected)
