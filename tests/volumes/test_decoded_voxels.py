"""How many voxels a round decodes, counted at the store. The volumes are simulated."""

import numpy as np
import pytest

from cohort_eval import compare
from cohort_eval.volumes.store.chunk_layout import ChunkLayout

from ..helpers import STREAMED


@pytest.mark.parametrize(
    ("shape", "dtype", "settings"),
    [
        ((544, 544, 288), "u1", {"metrics": "dice,hausdorff,hd95,assd"}),
        ((150, 320, 320), "u8", {"instances": True, "binary_masks": "one_object"}),
    ],
)
def test_a_round_decodes_little_more_than_the_volumes(tmp_path, monkeypatch, shape, dtype, settings):
    """Blocks, halos and chunks have their real sizes. The surfaces are close, so there is one round."""
    for name, shift in (("y", 0), ("x", 1)):
        voxels = np.lib.format.open_memmap(tmp_path / f"{name}.npy", "w+", dtype, shape)
        voxels[20 + shift : 40, 250:280, 250:280] = 1
    decoded, sizes = ChunkLayout.decoded, []

    def counted(layout, packed):
        sizes.append((chunk := decoded(layout, packed)).size)
        return chunk

    monkeypatch.setattr(ChunkLayout, "decoded", counted)
    compare(tmp_path / "y.npy", tmp_path / "x.npy", spacing=1, sizes=STREAMED, **settings)
    assert 1 <= sum(sizes) / (2 * np.prod(shape)) < 1.5
