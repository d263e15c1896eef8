"""The files of a results folder.

results.zarr holds the dataset, and under `tables/` each tidy table as one array of floats: a row per column,
with text as an index into the column's `categories`. Reading needs only the tables.
"""

import json
import os
import warnings
from typing import Any

import numpy as np
import pandas as pd
import zarr
from zarr.codecs import Crc32cCodec, ZstdCodec
from zarr.storage import WrapperStore

from .. import storage
from ..errors import StudyError
from ..families.registry import METRICS, TABLES
from ..study.load import merge
from ..study.settings.model import Settings
from ..volumes.zarr_access import backend, open_array
from . import dataset
from .model import Results
from .outcome import CASE_COLUMNS
from .replacing import replace_file
from .tables import detail_columns, frame, with_columns
from .text import frame_to_csv
from .voxel_sizes import with_voxel_sizes

_STORE, _NEXT = "results.zarr", ".next.zarr"
_CODECS = (ZstdCodec(level=1), Crc32cCodec())
_CHUNK = 2**20


def write_results(results: Results) -> None:
    """Earlier results stay readable throughout: the new store is complete before the old one goes."""
    folder = results.folder
    assert folder is not None
    final, staged = storage.join(folder, _STORE), storage.join(folder, _NEXT)
    if _is_complete(staged) and not _is_complete(final):  # a run was killed between the two
        _replace(staged, final)
    _remove(staged)
    _write_store(results, staged)
    details = (
        "raters",
        "agreement",
        "not_outlined",
        *(table.name for table in TABLES.values() if table.title),
    )
    tables = {"metrics": results.metrics, "cases": results.cases}
    tables |= {name: results.details[name] for name in details if len(results.details.get(name, ()))}
    for name in ("metrics", "cases", *details):
        content = frame_to_csv(tables[name]).encode() if name in tables else None
        results.stale_files.extend(replace_file(folder, f"{name}.csv", content))
    _replace(staged, final)


def read_results(folder: str) -> Results:
    folder = storage.resolve(folder)
    folder = storage.parent(folder) if folder.endswith(f"/{_STORE}") else folder
    stores = [storage.join(folder, name) for name in (_STORE, _NEXT, _STORE)]
    for attempt, store in enumerate(stores):  # a run may be replacing the first with the second
        attrs = storage.json_attributes(store)
        if attrs.get("producer") != "cohort-eval":
            continue
        if attrs["format_version"] > dataset.FORMAT:
            raise StudyError(
                f"{store}: has format {attrs['format_version']}. Upgrade cohort-eval to read it."
            )
        try:
            tables = {name: _read_table(store, name) for name in _table_names(store)}
            if storage.json_attributes(store) != attrs:
                raise LookupError("it changed while it was read")
        except (OSError, ValueError, LookupError, RuntimeError) as error:
            if attempt < len(stores) - 1:
                continue
            raise StudyError(f"{store}: is damaged ({error}). Run the study again to rewrite it.") from error
        return _with_defaults(tables, json.loads(attrs["study"]), json.loads(attrs["provenance"]), folder)
    raise StudyError(f"{folder}: holds no results. Give the folder that `cohort-eval run --out` wrote.")


def _table_names(store: str) -> list[str]:
    """Those that were written, which tells a lost table from one that the writer did not have yet."""
    members = json.loads(storage.read_bytes(storage.join(store, "zarr.json")))["consolidated_metadata"][
        "metadata"
    ]
    written = (path.removeprefix("tables/") for path in members if path.startswith("tables/"))
    return list(dict.fromkeys(["metrics", "cases", *written]))


def _with_defaults(
    tables: dict[str, pd.DataFrame], study: dict[str, Any], provenance: dict[str, Any], folder: str
) -> Results:
    """What older results lack is filled in: tables are empty, columns blank and settings the defaults."""
    metrics, cases = tables.pop("metrics"), with_columns(tables.pop("cases"), CASE_COLUMNS)
    keys = cases[[key for key in ("subject", "session", "method") if key in cases]].iloc[:0]
    details = {
        name: with_columns(tables.get(name, keys), columns) for name, columns in detail_columns().items()
    }
    study = merge(Settings().model_dump(mode="json", exclude={"cluster"}), study)
    results = Results(metrics, cases, tables | details, study, provenance, folder)
    provenance.setdefault("families", {METRICS[name].family: 1 for name in results.metric_names})
    return results if results.measured else with_voxel_sizes(results)


def _write_store(results: Results, location: str) -> None:
    # Wrapped, so that no codec pipeline of the user's zarr config can drop the empty chunks.
    group = zarr.create_group(WrapperStore(backend(location, read_only=False)), zarr_format=3)
    coordinates: list[dataset.Variable] = []
    for variable in dataset.variables(results):
        attrs = dict(variable.attrs)
        if variable.is_coordinate:
            coordinates.append(variable)
        else:
            attrs["coordinates"] = " ".join(c.name for c in coordinates if c.name not in c.dims)
        _write_array(group, variable.name, variable.values, attrs, variable.dims)
    tables = group.create_group("tables")
    for name, table in {"metrics": results.metrics, "cases": results.cases, **results.details}.items():
        _write_table(tables, name, table)
    with (
        warnings.catch_warnings()
    ):  # xarray looks for consolidated metadata; zarr warns that it is no standard
        warnings.simplefilter("ignore")
        group = zarr.consolidate_metadata(group.store)
    # Written last, the attributes mark the store as complete.
    group.update_attributes(dataset.attributes(results) | {"id": os.urandom(8).hex()})


def _write_array(
    group: zarr.Group, name: str, values: np.ndarray, attrs: dict[str, Any], dims: tuple[str, ...] | None
) -> None:
    rows = max(1, _CHUNK * len(values) // max(1, values.size))
    is_text = values.dtype == object
    array = group.create_array(
        name,
        shape=values.shape,
        chunks=tuple(max(1, n) for n in (min(rows, len(values)), *values.shape[1:])),
        dtype=str if is_text else values.dtype,
        fill_value="" if is_text else np.nan,
        compressors=_CODECS,
        attributes=attrs,
        dimension_names=dims,
        chunk_key_encoding={"name": "default", "separator": "."},
        config={"write_empty_chunks": True},
    )
    array[...] = values


def _write_table(group: zarr.Group, name: str, table: pd.DataFrame) -> None:
    values, columns = np.empty((table.shape[1], len(table))), []
    for i, (column, series) in enumerate(table.items()):
        if series.dtype.kind in "if":
            values[i] = series
            columns.append({"name": column, "type": "int64" if series.dtype.kind == "i" else "float64"})
        else:
            values[i], categories = pd.factorize(series)
            columns.append({"name": column, "type": "text", "categories": list(categories)})
    _write_array(group, name, values, {"columns": columns}, ("column", f"{name}_row"))


def _read_table(store: str, name: str) -> pd.DataFrame:
    array = open_array(storage.join(store, "tables", name))
    columns: dict[str, np.ndarray] = {}
    described: Any = array.attrs["columns"]
    for column, values in zip(described, np.asarray(array[...]), strict=True):
        if column["type"] == "text":
            columns[column["name"]] = np.array([*column["categories"], None], object)[values.astype(np.intp)]
        else:
            columns[column["name"]] = values.astype(column["type"], copy=False)
    return frame(columns)


def _is_complete(store: str) -> bool:
    return "format_version" in storage.json_attributes(store)


def _remove(store: str) -> None:
    storage.remove(storage.join(store, "zarr.json"))  # first, so that no part of it passes for the whole
    storage.remove(store)


def _replace(staged: str, final: str) -> None:
    _remove(final)
    if not storage.is_remote(final):
        os.rename(staged, final)
        return
    storage.copy_objects(staged, final, last="zarr.json")
    _remove(staged)
