"""The labels of a volume are all found, whatever a sample of it shows."""

import numpy as np
import pytest

from cohort_eval.volumes.values import ValueSummary


@pytest.mark.parametrize("size", [1000, 200_000])
@pytest.mark.parametrize("common", [(0, 1, 2), (0, 1, 3), (1, 2), (0,)])
def test_a_label_of_one_voxel(size, common):
    labels = np.random.default_rng(0).choice(np.array(common, np.uint8), (1, 1, size))
    for rare in (0, 1, 2, 3, 4, 255):
        for place in (0, 1, -1):
            marked = labels.copy()
            marked[0, 0, place] = rare
            assert ValueSummary.of(marked, "labels").values == tuple(np.unique(marked))
