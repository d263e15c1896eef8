"""Label tables in NIfTI's header extensions."""

import struct
import tracemalloc

import nibabel as nib
import numpy as np
import pytest
from nibabel.nifti1 import Nifti1Extension

from cohort_eval import storage
from cohort_eval.volumes.readers.memory import memory_source

from .reading import opened, simulated, voxels

ARRAY = simulated()
NAMES = {1: "liver", 2: "Glándula <left>", 300: "spleen"}


def table(names):
    labels = "".join(f'<Label Key="{key}" Red="1">\n<![CDATA[{name}]]></Label>' for key, name in names)
    return f"<CaretExtension><LabelTable>{labels}</LabelTable></CaretExtension>".encode()


def extended(*contents, kind=nib.Nifti1Image, order="<"):
    image = kind(ARRAY, np.eye(4), kind.header_class(endianness=order))
    image.header.extensions += [Nifti1Extension(0, content) for content in contents]
    return image


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (nib.Nifti1Image, "a.nii"),
        (nib.Nifti2Image, "a.nii.gz"),
        (nib.Nifti1Pair, "a.hdr"),
        (nib.Nifti2Pair, "a.hdr.gz"),
    ],
)
def test_names_are_read_from_files_and_images(tmp_path, kind, name, order):
    image = extended(b"a comment", table([(0, "???"), *NAMES.items()]), kind=kind, order=order)
    nib.save(image, path := tmp_path / name)
    for source in (opened(path), memory_source(image, "a"), memory_source(nib.load(path), "a")):
        assert (source.label_names, source.named_by, source.notes) == (NAMES, "table", ())
        assert np.array_equal(voxels(source), ARRAY)


@pytest.mark.parametrize(
    ("content", "noted"),
    [
        (b"<CaretExtension><LabelTable/></CaretExtension>", False),
        (bytes(range(256)), False),
        (table(NAMES.items())[:90], True),
        (table([("one", "liver")]), True),
        (table([(1, "liver"), (1, "spleen")]), True),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><LabelTable><Label Key="1">&b;</Label></LabelTable>', True),
    ],
)
def test_a_useless_extension_does_not_fail_the_file(tmp_path, content, noted):
    nib.save(extended(content), tmp_path / "a.nii")
    source = opened(tmp_path / "a.nii")
    assert source.label_names == {}
    assert ["label table" in note for note in source.notes] == [True] * noted
    assert np.array_equal(voxels(source), ARRAY)


@pytest.mark.parametrize("size", [0, -16, 7, 2**31 - 1])
def test_a_wrong_extension_size_does_not_fail_the_file(tmp_path, size):
    content = bytearray(extended(b"a comment").to_bytes())
    struct.pack_into("<i", content, 352, size)
    (tmp_path / "a.nii").write_bytes(content)
    assert np.array_equal(voxels(tmp_path / "a.nii"), ARRAY)


def test_a_huge_extension_is_not_read_whole(tmp_path):
    nib.save(extended(table(NAMES.items()), b"x" * 2**26), tmp_path / "a.nii.gz")
    tracemalloc.start()
    source = opened(tmp_path / "a.nii.gz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert source.label_names == NAMES
    assert peak < 2**25


def test_only_a_file_with_extensions_is_opened_for_them(tmp_path, monkeypatch):
    nib.save(extended(), tmp_path / "plain.nii")
    nib.save(extended(b"a comment"), tmp_path / "extended.nii")
    seen, open_binary = [], storage.open_binary
    monkeypatch.setattr(storage, "open_binary", lambda path: seen.append(path) or open_binary(path))
    plain, other = (seen.count(opened(tmp_path / name).name) for name in ("plain.nii", "extended.nii"))
    assert other == plain + 1


def test_totalsegmentator(data):
    names = opened(data / "ct" / "example_seg.nii.gz").label_names
    assert (len(names), names[1], names[117]) == (117, "spleen", "costal_cartilages")
