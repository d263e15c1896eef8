import os
import socket
import ssl
import sys
import time
from contextlib import suppress
from dataclasses import replace
from types import SimpleNamespace

import cloudpickle
import dask
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, Security, WorkerPlugin

import cohort_eval
from cohort_eval import RunError, StudyError, compare, evaluate, open_results, storage
from cohort_eval.engine.workers import cluster
from cohort_eval.pool import Pool
from cohort_eval.study.settings.cluster import Cluster

from ..helpers import (
    COMMAND,
    STREAMED,
    assert_same_maps,
    assert_same_results,
    cli,
    invoke,
    save,
    write_cohort,
)
from .servers import free_port, start_scheduler, start_worker, wait_until
from .steering import Steering

cloudpickle.register_pickle_by_value(sys.modules[__name__])


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client


class Patch(WorkerPlugin):
    """Replaces an attribute on every worker, those started later too."""

    name = "patch"

    def __init__(self, module, attribute, change):
        self.module, self.attribute, self.change = module, attribute, change

    def setup(self, worker):
        self.original = getattr(self.module, self.attribute)
        setattr(self.module, self.attribute, self.change(self.original))

    def teardown(self, worker):
        setattr(self.module, self.attribute, self.original)


@pytest.fixture
def patch_workers(client):
    yield lambda *patch: client.register_plugin(Patch(*patch))
    client.unregister_worker_plugin("patch")


def test_worker_processes_give_the_same_numbers(cohort, client, tmp_path):
    manifest, expected = cohort
    assert_same_results(evaluate(manifest, tmp_path, client=client, chunk_size=9), expected)
    pair = [manifest.parent / side / "001.nii.gz" for side in ("reference", "a")]
    assert_same_results(compare(*pair, client=client), compare(*pair))


def test_a_large_case_is_spread_over_the_workers(client, tmp_path):
    manifest = write_cohort(tmp_path, subjects=2, methods="a", shape=(30, 28, 26))
    manifest.write_text(
        "subject,rater_x,rater_y,rater_z,prediction,image\ns,a/001.nii.gz,a/002.nii.gz,reference/001.nii.gz,reference/002.nii.gz,a/001.nii.gz"
    )
    expected = evaluate(manifest, metrics="all")
    client.get_task_stream()
    results = evaluate(
        manifest, tmp_path / "out", client=client, metrics="all", chunk_size=12, sizes=STREAMED
    )
    pd.testing.assert_frame_equal(results.metrics, expected.metrics, rtol=1e-9)
    assert (
        len({task["worker"] for task in client.get_task_stream() if task["key"].startswith("tally_block")})
        == 2
    )


def test_a_large_table_of_objects_is_matched_by_all_workers(client, tmp_path):
    rng = np.random.default_rng(0)
    reference = rng.integers(0, 400, (8, 8, 8)).repeat(3, 0).repeat(3, 1).repeat(3, 2)
    pair = [save(tmp_path / f"{shift}.nii", np.roll(reference, shift, (0, 1))) for shift in (0, 1)]
    options = {"instances": True, "metrics": "objects", "objects": {"iou": 0.15}}
    client.get_task_stream()
    found = compare(*pair, client=client, chunk_size=12, sizes=replace(STREAMED, table_cells=100), **options)
    expected = compare(*pair, **options)
    pd.testing.assert_frame_equal(found.metrics, expected.metrics, check_exact=True)
    pd.testing.assert_frame_equal(found.details["objects"], expected.details["objects"], check_exact=True)
    after_the_blocks = [task for task in client.get_task_stream() if task["key"].startswith("tally_block")][
        -20:
    ]
    assert len({task["worker"] for task in after_the_blocks}) == 2


def test_error_maps_are_counted_by_the_workers(cohort, client, patch_workers, tmp_path):
    evaluate(cohort[0], out := tmp_path / "out", metrics="dice")
    cli("errormap", out, "--out", tmp_path / "local", "--by", "site")
    command = [
        "errormap",
        out,
        "--out",
        tmp_path / "maps",
        "--by",
        "site",
        "--scheduler",
        client.scheduler.address,
    ]
    client.get_task_stream()
    started = time.time()
    cli(*command, "--chunk-size", 12)
    assert_same_maps(tmp_path / "maps", tmp_path / "local")
    assert (
        len({task["worker"] for task in client.get_task_stream(start=started) if "tally" in task["key"]}) == 2
    )

    patch_workers(storage, "exists", lambda exists: lambda path: exists(path) and path != str(out))
    refused = invoke(*command)
    assert refused.exit_code == 2 and f"A worker cannot see {out}" in refused.stderr
    assert_same_maps(tmp_path / "maps", tmp_path / "local")


def test_workers_of_another_version(cohort, client, patch_workers):
    patch_workers(cohort_eval, "__version__", lambda _: "0.0.1")
    with pytest.raises(RunError, match=r"runs cohort-eval 0\.0\.1"):
        evaluate(cohort[0], client=client)


@pytest.mark.parametrize("hidden", [".nii.gz", ".cohort-eval"])
def test_workers_that_cannot_see_the_files(cohort, client, patch_workers, tmp_path, hidden):
    patch_workers(storage, "exists", lambda exists: lambda path: exists(path) and not path.endswith(hidden))
    with pytest.raises(RunError, match="A worker cannot see"):
        evaluate(cohort[0], tmp_path, client=client)


def test_an_unreachable_scheduler(cohort, tmp_path):
    for where in (
        {"scheduler": f"tcp://127.0.0.1:{free_port()}"},
        {"scheduler_file": str(tmp_path / "none.json")},
    ):
        with pytest.raises(RunError, match="Cannot reach the scheduler"):
            evaluate(cohort[0], cluster=where | {"connect_seconds": 0.5})


def test_no_workers_then_a_scheduler_that_dies(cohort, start, tmp_path):
    scheduler, address = start_scheduler(start, "--scheduler-file", tmp_path / "scheduler.json")
    with pytest.raises(RunError, match="No worker has been connected"):
        evaluate(cohort[0], cluster={"scheduler_file": str(tmp_path / "scheduler.json"), "wait_seconds": 1})
    steering = Steering(tmp_path, hold_after=1)
    start_worker(start, address, env=steering.env)
    options = ["--scheduler", address, "--set", "cluster.connect_seconds=3"]
    driver = start(*COMMAND, "run", cohort[0], "--out", tmp_path / "out", *options)
    wait_until(steering.held)
    scheduler.kill()
    assert driver.wait(120) == 2
    assert driver.log.read_text().endswith("went away. Run again: finished cases are kept.\n")
    assert "Traceback" not in driver.log.read_text()


def test_a_tls_scheduler_turns_away_a_client_with_no_certificate(cohort, start, tmp_path):
    manifest, expected = cohort
    security = Security.temporary()
    (certificate := tmp_path / "certificate.pem").write_text(security.tls_ca_file)
    (key := tmp_path / "key.pem").write_text(security.tls_client_key)
    tls = ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
    scheduler, address = start_scheduler(start, "--protocol", "tls", *tls)
    start_worker(start, address := f"tls://{address}", *tls)

    anonymous = ssl.create_default_context(cafile=certificate)
    anonymous.check_hostname = False
    with (
        socket.create_connection(("127.0.0.1", int(address.rpartition(":")[2]))) as plain,
        pytest.raises(OSError, match=r"CERTIFICATE_REQUIRED|EOF|reset"),
    ):
        anonymous.wrap_socket(plain, suppress_ragged_eofs=False).recv(1)
    wait_until(lambda: "PEER_DID_NOT_RETURN_A_CERTIFICATE" in scheduler.log.read_text())
    with pytest.raises(RunError, match=r"needs a certificate under cluster\.tls"):
        evaluate(manifest, cluster={"scheduler": address, "connect_seconds": 2})

    setting = f"cluster.tls={{ca_file: {certificate}, certificate: {certificate}, key: {key}}}"
    done = cli("run", manifest, "--out", tmp_path / "out", "--scheduler", address, "--set", setting)
    assert done.returncode == 0, done.stderr
    assert_same_results(open_results(tmp_path / "out"), expected)


@pytest.mark.parametrize(("cpus", "gigabytes", "workers"), [(8, 64, 8), (8, 3, 3), (2, 0.5, 1)])
def test_a_local_cluster_fits_the_cpus_and_memory_of_its_job(monkeypatch, cpus, gigabytes, workers):
    monkeypatch.setattr(cluster, "cpu_count", lambda: cpus)
    monkeypatch.setattr(cluster, "memory_limit", lambda: int(gigabytes * 2**30))
    assert cluster.local_size(Cluster()) == (workers, int(gigabytes * 2**30) // workers)


@pytest.mark.parametrize(
    ("kind", "submit", "directive"),
    [
        ("slurm", "sbatch", "#SBATCH"),
        ("pbs", "qsub", "#PBS"),
        ("sge", "qsub", "#$"),
        ("lsf", "bsub", "#BSUB"),
    ],
)
def test_a_queue_gets_a_job_script_and_its_refusal_is_reported(
    cohort, tmp_path, monkeypatch, kind, submit, directive
):
    stand_in = tmp_path / submit
    stand_in.write_text(f'#!/bin/sh\ncat "$@" > {tmp_path}/script\necho "no such queue"\nexit 1\n')
    stand_in.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    options = {"cores": 1, "memory": "2GB", "scheduler_options": {"host": "127.0.0.1"}}
    options["job_script_prologue"] = ["module load mine"]
    queue, clusters = cluster.BatchQueue, []
    monkeypatch.setattr(cluster, "BatchQueue", lambda *args: clusters.append(args[0]) or queue(*args))
    with pytest.raises(RunError, match=r"(?s)queue took no job.*no such queue"):
        evaluate(
            cohort[0],
            cluster={"kind": kind, "options": options | ({"use_stdin": True} if kind == "lsf" else {})},
        )
    assert [own.status.name for own in clusters] == ["closed"]  # or Dask waits for it as Python exits
    script = (tmp_path / "script").read_text()
    assert directive in script and "tcp://127.0.0.1" in script
    assert script.index("MEMORY__PAUSE=False") < script.index("module load mine") < script.index("tcp://")
    with pytest.raises(StudyError, match=r"cluster\.options"):
        evaluate(cohort[0], cluster={"kind": kind, "options": {"scheduler_options": {"host": "127.0.0.1"}}})


def test_watched_work_outlasts_lost_jobs_and_names_a_deadly_task(tmp_path):
    def dies_once(name):
        with suppress(FileExistsError):
            (tmp_path / name).touch(exist_ok=False)
            os._exit(1)
        return name

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        cluster.cluster_workers(Cluster(workers=1), None) as local,
    ):
        jobs = SimpleNamespace(want=lambda _: None, was_lost=lambda _: True)
        queued = cluster.ClusterWorkers(local._client, Cluster(), jobs)
        assert Pool(queued.watched_get).map(dies_once, ["a"]) == ["a"]
        with pytest.raises(RunError, match="killed its worker"):
            Pool(local.watched_get).map(dies_once, ["b"])
