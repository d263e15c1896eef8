"""Simulated MATLAB files."""

import h5py
import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from cohort_eval import compare, evaluate

from ..helpers import box, row
from .reading import agree, refusal, simulated, voxels


def mat73(path, variables):
    """HDF5 behind MATLAB's header, with each array's axes reversed."""

    def put(group, values):
        for name, value in values.items():
            if isinstance(value, dict):
                put(group.create_group(name), value)
            else:
                is_text = isinstance(value, str)
                array = np.atleast_2d(list(map(ord, value)) if is_text else value)
                dataset = group.create_dataset(name, data=array.T, compression="gzip")
                dataset.attrs["MATLAB_class"] = np.bytes_("char" if is_text else array.dtype.name)

    with h5py.File(path, "w", userblock_size=512) as file:
        put(file, variables)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\x00\x02IM")


def mat7(path, variables):
    savemat(path, variables, do_compression=True)


versions = pytest.mark.parametrize("write", [savemat, mat7, mat73])


@versions
@pytest.mark.parametrize("shape", [(9, 7), (6, 6), (9, 7, 5), (9, 7, 5, 2)])
def test_axes_are_those_that_matlab_shows(write, shape, tmp_path):
    array = simulated(shape)
    write(path := tmp_path / "a.mat", {"seg": array, "count": 3, "ids": [1, 2, 3], "by": "a model"})
    expected = np.moveaxis(array, 3, 0) if len(shape) == 4 else np.atleast_3d(array)
    np.testing.assert_array_equal(voxels(path), expected)
    assert len(shape) == 4 or agree(compare(path, array))
    path.write_bytes(path.read_bytes()[:200])
    refusal(path)


@versions
def test_a_variable_or_a_field_is_chosen(write, tmp_path):
    true = box((30, 30), (2, 8), (2, 8)) + 2 * box((30, 30), (12, 18), (2, 8))
    found = 5 * box((30, 30), (2, 8), (2, 8)) + 3 * box((30, 30), (12, 18), (2, 6))
    write(tmp_path / "a.mat", {"inst_map": true.astype(float), "type_map": np.sign(true)})
    write(tmp_path / "b.mat", {"result": {"mask": found, "label": 2}})
    assert "inst_map, type_map" in refusal(tmp_path / "a.mat")
    assert "inst_map" in refusal(f"{tmp_path}/a.mat::instmap")
    for other in ("b.mat", "b.mat::result", "b.mat::result.mask"):
        results = compare(f"{tmp_path}/a.mat::inst_map", tmp_path / other, instances=True, metrics="pq")
        assert row(results, "all")["panoptic_quality"] == pytest.approx((1 + 2 / 3) / 2)


def test_other_kinds_of_array(tmp_path):
    mask, path = simulated((9, 7)) > 2, tmp_path / "a.mat"
    for value in (mask, sparse.csc_array(mask * 1.0)):
        savemat(path, {"mask": value})
        np.testing.assert_array_equal(voxels(path)[..., 0], mask)
    savemat(path, {"mask": mask * 1j})
    assert "complex" in refusal(path)
    savemat(path, {"cells": np.array([[mask, 1]], object)})
    assert "no array of numbers" in refusal(path)


def test_folders_of_them(tmp_path):
    for side in ("true", "found"):
        (tmp_path / side).mkdir()
        savemat(tmp_path / side / "s1.mat", {"seg": simulated()})
    folders = {"reference": tmp_path / "true", "predictions": tmp_path / "found"}
    assert agree(evaluate({"folders": folders}, metrics="dice"))
