"""A web server that is busy, breaks off or refuses. Only "not found" may mean that nothing is there."""

import pickle
import threading
from collections import Counter
from fnmatch import fnmatch
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import zarr

from cohort_eval import InputError, compare, evaluate

from ..helpers import invoke, save, without_audit
from ..readers.reading import agree, opened, refusal, simulated, voxels
from ..readers.writers import as_cloudvolume, hdf5, n5, ome_zarr, precomputed, sharding

XYZ = simulated((16, 12, 9), np.uint32)
NANOMETRES = np.diag([4e-6, 4e-6, 40e-6, 1])
ALWAYS = 10**6


def chunked_zarr(path, array, _, **options):
    zarr.create_array(path, data=array, chunks=(8, 8, 8), **options)


STORES = [
    ("plain", precomputed, "*/0-8_0-8_0-8"),
    ("zipped", as_cloudvolume, "*/0-8_0-8_0-8.gz"),
    ("sharded", partial(precomputed, sharding=sharding()), "*/0.shard"),
    ("a.n5", partial(n5, key="seg"), "seg/0/0/0"),
    ("a.zarr", chunked_zarr, "c/0/0/0"),
    ("shards.zarr", partial(chunked_zarr, shards=(16, 16, 16)), "c/0/0/0"),
]
every_store = pytest.mark.parametrize(("name", "write", "chunk"), STORES, ids=[name for name, *_ in STORES])


class Flaky(SimpleHTTPRequestHandler):
    def do_HEAD(self):
        if not self._fails():
            super().do_HEAD()

    def do_GET(self):
        file = Path(self.translate_path(self.path))
        if self._fails():
            return
        if not (self.headers["Range"] and self.server.has_ranges and file.is_file()):
            return super().do_GET()
        first, last = self.headers["Range"].removeprefix("bytes=").split("-")
        self.send_response(206)
        self.end_headers()
        self.wfile.write(
            file.read_bytes()[slice(int(first), int(last) + 1) if first else slice(-int(last), None)]
        )

    def end_headers(self):
        self.send_header("ETag", '"unchanged"')
        super().end_headers()

    def _fails(self):
        server = self.server
        server.requests[self.path] += 1
        if not (server.times and fnmatch(self.path, server.pattern)):
            return False
        server.times -= 1
        if server.fault != "no answer":
            success = 206 if self.headers["Range"] else 200
            self.send_response(success if server.fault == "broken off" else server.fault)
            self.send_header("Retry-After", "0")
            self.send_header("Content-Length", "100" if server.fault == "broken off" else "0")
            self.end_headers()
        return True

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    request_queue_size, has_ranges, times = 64, True, 0

    def fail(self, pattern, fault=503, times=ALWAYS):
        self.pattern, self.fault, self.times = pattern, fault, times
        self.requests.clear()


@pytest.fixture
def server(tmp_path):
    with Server(("127.0.0.1", 0), partial(Flaky, directory=tmp_path)) as server:
        server.url, server.requests = f"http://127.0.0.1:{server.server_port}", Counter()
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@every_store
def test_a_failed_request_is_no_absent_chunk(name, write, chunk, tmp_path, server):
    write(tmp_path / name, XYZ, NANOMETRES)
    source = opened(url := f"{server.url}/{name}")
    np.testing.assert_array_equal(voxels(source), XYZ)
    for status in (503, 403, 410):
        server.fail(f"/{name}/{chunk}", status)
        assert f"HTTP {status}" in refusal(url)
        with pytest.raises(InputError, match=f"HTTP {status}"):
            voxels(source)
    server.times = 0
    next((tmp_path / name).glob(chunk)).unlink()
    assert not voxels(url)[:8, :8, :8].any()


@every_store
def test_a_fault_that_passes_costs_nothing(name, write, chunk, tmp_path, server):
    write(tmp_path / name, XYZ, NANOMETRES)
    for fault, times in ((503, 5), (429, 1), ("no answer", 2), ("broken off", 1)):
        server.fail(f"/{name}/{chunk}", fault, times)
        np.testing.assert_array_equal(voxels(f"{server.url}/{name}"), XYZ)
        assert server.times == 0


@pytest.mark.parametrize(("status", "requests"), [(503, 6), (403, 1), (410, 1)])
def test_only_what_may_pass_is_asked_again(status, requests, tmp_path, server):
    n5(tmp_path / "a.n5", XYZ, NANOMETRES, key="seg")
    source = opened(f"{server.url}/a.n5")
    server.fail(chunk := "/a.n5/seg/0/0/0", status)
    with pytest.raises(InputError, match=rf"the request for {server.url}{chunk} failed \(HTTP {status}"):
        voxels(source)
    assert server.requests[chunk] == requests


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.ome.zarr", partial(ome_zarr, version=2)),
        ("a.n5", n5),
        ("a.h5", hdf5),
        ("a.nii.gz", lambda path, array, _: save(path, array)),
    ],
)
def test_whichever_request_fails_the_message_has_its_status(name, write, tmp_path, server):
    """Metadata that passed for absent would lose the voxel size, and a file would pass for missing."""
    write(tmp_path / name, XYZ[:8, :8, :8], NANOMETRES)
    pair = partial(compare, tmp_path / name, f"{server.url}/{name}", metrics="dice")
    assert agree(pair())
    for path in list(server.requests):
        server.fail(path)
        with pytest.raises(InputError, match="HTTP 503"):
            pair()


def test_a_run_fails_that_case_and_the_next_run_scores_it(tmp_path, server, monkeypatch):
    without_audit(monkeypatch)
    for name in ("truth", "a", "b"):
        n5(tmp_path / f"{name}.n5", XYZ, NANOMETRES, key="seg")
    rows = "".join(f"1,{name},truth.n5,{server.url}/{name}.n5\n" for name in "ab")
    (manifest := tmp_path / "cohort.csv").write_text(f"subject,method,reference,prediction\n{rows}")
    server.fail("/b.n5/seg/0/0/0")
    cases = evaluate(manifest, tmp_path / "out", metrics="dice").cases
    assert list(cases["status"]) == ["ok", "failed"] and "HTTP 503, after 6 attempts" in cases["message"][1]
    server.times = 0
    results = evaluate(manifest, tmp_path / "out", metrics="dice")
    assert list(results.cases["status"]) == ["ok", "ok"] and agree(results)


def test_a_file_that_fails_in_a_second_run_fails_only_its_case(tmp_path, server, monkeypatch):
    without_audit(monkeypatch)
    save(tmp_path / "a.nii", XYZ)
    (manifest := tmp_path / "cohort.csv").write_text(
        f"subject,reference,prediction\n1,a.nii,{server.url}/a.nii\n"
    )
    assert agree(evaluate(manifest, tmp_path / "out", metrics="dice"))
    server.fail("/a.nii")
    assert "HTTP 503" in evaluate(manifest, tmp_path / "out", metrics="dice").cases["message"][0]


def test_a_store_of_ours_that_fails_is_not_called_damaged(tmp_path, server):
    file, url = save(tmp_path / "a.nii", XYZ), f"{server.url}/a.zarr"
    assert invoke("convert", file, tmp_path / "a.zarr").exit_code == 0
    assert agree(compare(file, url, metrics="dice"))
    server.fail("/a.zarr/c.*")
    with pytest.raises(InputError, match="HTTP 503"):
        compare(file, url, metrics="dice")


def test_an_array_that_travels_to_a_worker_still_asks_again(tmp_path, server):
    zarr.create_array(tmp_path / "a.zarr", data=(labels := simulated((32, 32, 40))), chunks=(32, 32, 32))
    array = pickle.loads(pickle.dumps(opened(f"{server.url}/a.zarr").in_place))
    server.fail("/a.zarr/c/0/0/0", times=2)
    np.testing.assert_array_equal(array[:, :, :], labels)
    assert server.times == 0


def test_a_server_without_ranges_is_named_as_the_cause(tmp_path, server):
    precomputed(tmp_path / "a", XYZ, NANOMETRES, sharding=sharding())
    server.has_ranges = False
    assert "answers range requests" in refusal(f"{server.url}/a")


def test_a_server_may_forbid_what_lies_above_a_store(tmp_path, server):
    chunked_zarr(tmp_path / "a.zarr", XYZ, None)
    server.fail("/[.z]*", 403)
    np.testing.assert_array_equal(voxels(f"{server.url}/a.zarr"), XYZ)
