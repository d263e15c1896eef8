"""What the driver collects and writes piece by piece, against the same done at once."""

import io
import subprocess
import sys
import tracemalloc
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from cohort_eval import evaluate, open_results, storage
from cohort_eval.families.contract.result import RowKey
from cohort_eval.results.assembly import collected
from cohort_eval.results.files import text
from cohort_eval.results.files.store import write_store
from cohort_eval.results.outcome import Outcome
from cohort_eval.study.cases import Case
from tests.helpers import write_cohort


def test_a_store_of_many_chunks_becomes_a_group_last_and_reads_back(tmp_path, monkeypatch):
    small = evaluate(write_cohort(tmp_path / "in", subjects=1), metrics="dice")
    rng, rows = np.random.default_rng(0), 2**20
    table = pd.DataFrame({"a": rng.random(rows), "b": rng.random(rows), "c": rng.random(rows), "d": np.nan})
    written, write = [], storage.write_bytes
    monkeypatch.setattr(storage, "write_bytes", lambda *file: written.append(file[0]) or write(*file))
    write_store(replace(small, details=small.details | {"large": table}), f"{tmp_path}/results.zarr")

    assert written[-1] == f"{tmp_path}/results.zarr/zarr.json" and len(set(written)) == len(written)
    assert "categories" not in (tmp_path / "results.zarr/zarr.json").read_text()
    assert len(list(tmp_path.glob("results.zarr/tables/large/c.*"))) == 4
    pd.testing.assert_frame_equal(open_results(tmp_path).details["large"], table, check_exact=True)


def test_outcomes_in_any_order_make_the_same_columns(tmp_path):
    rng, metrics, regions = np.random.default_rng(0), [], []
    found = collected.Collected(["dice", "hd95"], str(tmp_path))
    for i in rng.permutation(4000).tolist():
        subject, rows = f"{i:04}", [RowKey("whole", "strict", str(label)) for label in range(i % 4)]
        values, own = rng.random((len(rows), 1)), [(f"r{n}", 2**60 + i) for n in range(i % 3)]
        found.add(Case(subject), Outcome("ok", [f"note {i}"], "mm", ["hd95"], rows, values, {"regions": own}))
        metrics += [(subject, *row, np.nan, value) for row, (value,) in zip(rows, values, strict=True)]
        regions += [(subject, *row) for row in own]
    with closing(found):
        tables = dict(found.tables(["subject"]))
    for name, rows in {"metrics": metrics, "regions": regions}.items():
        np.testing.assert_equal(list(zip(*tables[name].values(), strict=True)), sorted(rows))
    assert tables["cases"]["message"].tolist() == [f"note {int(case.subject)}" for case in found.cases]
    assert tables["regions"]["voxels"].dtype == tables["segments"]["voxels"].dtype == np.int64


def test_the_tables_of_a_run_wait_on_disk(tmp_path):
    metrics, rows = [f"m{i}" for i in range(100)], [RowKey("whole", "strict", str(i)) for i in range(500)]
    values = np.random.default_rng(0).random((500, 100))
    with closing(collected.Collected(metrics, str(tmp_path))) as found:
        tracemalloc.start()
        for i in range(200):
            found.add(Case(f"{i:03}"), Outcome("ok", [], "mm", metrics, rows, values + i))
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        assert held < 200 * values.nbytes / 20
        last = dict(found.tables(["subject"]))["metrics"]["m99"]
    np.testing.assert_array_equal(last, np.add.outer(np.arange(200), values[:, 99]).ravel())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("repeats", [0, 1, 400, 401])
def test_a_table_in_pieces_reads_as_row_by_row(repeats):
    lines = {
        ("=a", 0.0, 1, True): "'=a,0,1,True",
        (None, np.nan, -2, False): ",,-2,False",
        ("b;c", -1e-7, 2**60, True): '"b;c",-1e-07,1152921504606846976,True',
        ('"\t', np.inf, 1, True): '"""\t",inf,1,True',
        ("-1", 30.0, 0, False): "-1,30,0,False",
    }
    table = pd.DataFrame(list(lines) * repeats, columns=["name", "value", "count", "passed"])
    text.write_csv(table, file := io.BytesIO())
    expected = "\n".join(["name,value,count,passed", *list(lines.values()) * repeats, ""])
    assert file.getvalue().decode() == text.frame_to_csv(table) == expected


def test_the_command_writes_the_files_of_the_api(tmp_path):
    manifest, out = write_cohort(tmp_path / "in"), tmp_path / "out"
    evaluate(manifest, out, workers=1, metrics="dice")
    expected = {file: file.read_bytes() for file in out.glob("*.csv")}
    for file in expected:
        file.unlink()
    subprocess.run(
        [sys.executable, "-m", "cohort_eval", "run", manifest, "--out", out, "--metrics", "dice"], check=True
    )
    assert len(expected) > 10 and {file: file.read_bytes() for file in expected} == expected
