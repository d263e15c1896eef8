"""numpy and numba on plain arrays."""
