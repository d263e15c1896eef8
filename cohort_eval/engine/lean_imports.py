"""Keeping libraries from importing others that they can do without, in processes that are ours alone."""

import sys
import traceback
from inspect import currentframe
from typing import Any

# Slow imports, for DICOM headers within NIfTI files, and for BLAS and foreign functions within kernels.
_UNNEEDED_BY = {"pydicom": "nibabel.", "scipy.linalg": "numba.", "cffi": "numba."}


class _Refusing:
    @staticmethod
    def find_spec(name: str, *_: Any) -> None:
        if importer := _UNNEEDED_BY.get(name):
            modules = (
                frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(currentframe())
            )
            if next((own for own in modules if own != __name__ and "importlib" not in own), "").startswith(
                importer
            ):
                raise ModuleNotFoundError(f"{name} is not needed here", name=name)


def spare_pandas_arrow() -> None:
    """Its text is then Python's, whose equal cells share a string. Not for Streamlit, which needs Arrow."""
    _UNNEEDED_BY["pyarrow"] = "pandas."


def install() -> None:
    sys.meta_path.insert(0, _Refusing)
