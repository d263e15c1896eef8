"""Renumbering an array through a table."""

import numpy as np

from .jit import kernel


def looked_up(table: np.ndarray, values: np.ndarray) -> np.ndarray:
    """table[values], for which numpy would first widen every value to 64 bits. Negative values wrap."""
    flat, result = np.ravel(values).view(f"u{values.itemsize}"), np.empty(values.size, table.dtype)
    whole = len(flat) // 8 * 8 if flat.dtype == table.dtype == np.uint8 else 0
    if whole:
        _look_up_bytes(table, flat[:whole].view(np.uint64), result[:whole].view(np.uint64))
    for start in range(whole, len(flat), 1 << 15):
        table.take(flat[start : start + (1 << 15)], out=result[start : start + (1 << 15)], mode="wrap")
    return result.reshape(values.shape)


@kernel
def _look_up_bytes(table: np.ndarray, words: np.ndarray, result: np.ndarray) -> None:
    """Eight at a time: most words repeat the one before."""
    last, found = ~words[0], np.uint64(0)
    for i in range(len(words)):
        if words[i] != last:
            last, found = words[i], np.uint64(0)
            for byte in range(8):
                shift = np.uint64(8 * byte)
                found |= np.uint64(table[(last >> shift) & np.uint64(255)]) << shift
        result[i] = found
