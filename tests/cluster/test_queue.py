"""Whole runs through a stand-in for a busy Slurm, with real workers."""

import signal

import pytest
import yaml

from cohort_eval import open_results

from ..helpers import COMMAND, assert_same_maps, assert_same_results, cli
from .servers import wait_until
from .stand_in_slurm import ACTIVE, StandInSlurm
from .steering import Steering

FIXED, ADAPTIVE = {"workers": 2}, {"adapt": {"minimum": 0, "maximum": 2}}


@pytest.fixture
def slurm(tmp_path):
    queue = StandInSlurm(tmp_path / "slurm")
    yield queue
    for job in queue.jobs(*ACTIVE):
        queue.end(job, "CANCELLED")


@pytest.fixture
def run(start, slurm, cohort, tmp_path):
    """Starts the driver. A job has two processes, unless the options say otherwise."""

    def started(size, manifest=cohort[0], env=(), commands=("sbatch", "squeue", "scancel"), **options):
        options = {
            "cores": 2,
            "processes": 2,
            "memory": "4GB",
            "scheduler_options": {"host": "127.0.0.1"},
        } | options
        options["worker_extra_args"] = [
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        study = {"manifest": str(manifest), "cluster": {"kind": "slurm", "options": options, **size}}
        (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
        environment = slurm.install(commands) | dict(env)
        return start(*COMMAND, "run", "study.yaml", "--out", "out", env=environment, cwd=tmp_path)

    return started


@pytest.fixture
def ends_well(slurm, cohort, tmp_path):
    def check(driver):
        assert driver.wait(300) == 0, driver.log.read_text()
        assert_same_results(open_results(tmp_path / "out"), cohort[1])
        assert not slurm.jobs(*ACTIVE)

    return check


def says(driver, text):
    wait_until(lambda: text in driver.log.read_text() or driver.poll() is not None, 300)
    assert text in driver.log.read_text()


@pytest.mark.parametrize("size", [FIXED, ADAPTIVE])
def test_a_wait_and_a_pre_empted_job(run, slurm, ends_well, tmp_path, size):
    steering = Steering(tmp_path, hold_after=6)
    slurm.close()
    driver = run(size, env=steering.env)
    says(driver, "1 job is queued")
    with pytest.raises(AssertionError, match="never happened"):  # the waiting job is left in its place
        wait_until(lambda: slurm.states != {101: "PENDING"}, 6)
    slurm.open()

    wait_until(lambda: len(steering.held()) == 2)
    slurm.end(101, "PREEMPTED")
    says(driver, "Job 101 lost its workers (PREEMPTED)")
    steering.release()
    ends_well(driver)
    assert slurm.states == {101: "PREEMPTED", 102: "CANCELLED"}


@pytest.mark.parametrize("size", [FIXED, ADAPTIVE])
def test_a_wall_time_shorter_than_the_run(run, slurm, ends_well, tmp_path, size):
    steering = Steering(tmp_path, hold_after=6)
    driver = run(size, env=steering.env, walltime="00:00:40")
    wait_until(lambda: 102 in slurm.states)
    steering.release()
    ends_well(driver)


def test_a_job_is_retired_before_the_queue_kills_it(run, slurm, ends_well, tmp_path):
    """The stand-in goes by the first directive, so it never does. Slurm and the run go by the last."""
    steering = Steering(tmp_path, hold_after=6)
    driver = run({}, env=steering.env, cores=1, processes=1, job_extra_directives=["--time=0:25"])
    says(driver, "Job 101 is near its wall time")
    steering.release()
    ends_well(driver)
    assert len(slurm.states) > 1 and "lost its workers" not in driver.log.read_text()


def test_lost_jobs_do_not_count_against_a_case(run, slurm, ends_well, tmp_path):
    """Here Dask gives up on a task at its first lost worker, and the run would at its third."""
    steering = Steering(tmp_path, hold_after=19)
    env = steering.env | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    driver = run({}, env=env, cores=1, processes=1)
    for lost in range(3):
        wait_until(lambda lost=lost: len(steering.held()) > lost)
        slurm.end(101 + lost, "NODE_FAIL")
    wait_until(lambda: 104 in slurm.states or driver.poll() is not None)
    steering.release()
    ends_well(driver)


def test_a_case_that_kills_its_workers_still_fails_alone(run, slurm, tmp_path):
    env = Steering(tmp_path, deadly="003 / b").env | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0"}
    driver = run({}, env=env, cores=1, processes=1)
    assert driver.wait(300) == 1, driver.log.read_text()
    failed = open_results(tmp_path / "out").cases.query("status != 'ok'")
    assert failed[["subject", "method"]].to_numpy().tolist() == [["003", "b"]]
    assert list(slurm.states) == [101]


def test_an_adaptive_cluster_grows_to_its_maximum_and_gives_a_local_runs_results(
    run, slurm, ends_well, tmp_path
):
    steering = Steering(tmp_path, hold_after=0)
    driver = run({"adapt": {"maximum": 4}}, env=steering.env)
    wait_until(lambda: len(steering.held()) == 4)
    steering.release()
    ends_well(driver)
    assert list(slurm.states.values()).count("CANCELLED") == len(slurm.states) == 2


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_thousand_cases_ask_for_all_jobs_and_a_signal_leaves_none(run, slurm, cohort, tmp_path, stop):
    pair = ",".join(str(cohort[0].parent / side / "001.nii.gz") for side in ("reference", "a"))
    (manifest := tmp_path / "many.csv").write_text(
        "subject,reference,prediction\n" + "".join(f"s{i},{pair}\n" for i in range(1000))
    )
    slurm.close()
    driver = run({"adapt": {"maximum": 64}}, manifest, cores=4, processes=4)
    says(driver, "16 jobs are queued")
    driver.send_signal(stop)
    assert driver.wait(120) == 128 + stop
    assert list(slurm.states.values()) == ["CANCELLED"] * 16


def test_jobs_that_keep_dying_at_their_start_end_the_run(run, slurm):
    driver = run(FIXED, job_script_prologue=["echo 'module: python/9 not found' >&2", "exit 1"])
    assert driver.wait(120) == 2
    said = driver.log.read_text()
    assert "3 jobs in a row ended before a worker connected" in said and "Traceback" not in said
    assert "job 103 (FAILED). Its log slurm-103.out ends: 'module: python/9 not found'." in said
    assert slurm.jobs("FAILED") == sorted(slurm.states) == [101, 102, 103]


def test_error_maps_wait_for_their_jobs_and_leave_none(run, start, slurm, ends_well, tmp_path):
    ends_well(run(ADAPTIVE))
    cli("errormap", tmp_path / "out", "--out", tmp_path / "local", "--by", "site")
    slurm.close()
    options = ["--out", "maps", "--by", "site", "--chunk-size", 9, "--cluster", "study.yaml"]
    driver = start(*COMMAND, "errormap", "out", *options, env=slurm.environment, cwd=tmp_path)
    says(driver, "1 job is queued")
    slurm.open()
    assert driver.wait(300) == 0, driver.log.read_text()
    assert_same_maps(tmp_path / "maps", tmp_path / "local")
    assert slurm.states[102] == "CANCELLED" and not slurm.jobs(*ACTIVE)
