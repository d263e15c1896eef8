"""One writer to a folder: in a bucket, on a disk without locks, and on one whose locks hold on one node."""

import errno
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import pytest

from cohort_eval import RunError, StudyError, evaluate, open_results, storage
from cohort_eval.engine.resume import prune
from cohort_eval.engine.resume.folder import claimed, folder_id
from cohort_eval.engine.resume.lease import FORMAT, Lease, Timing
from cohort_eval.engine.resume.lease_slots import slot_in
from cohort_eval.storage import updating

from ..helpers import STREAMED, invoke, watch_scoring, without_audit, write_cohort, write_results
from .buckets import RuledBucket
from .servers import wait_until

NEVER = 10**6  # seconds between beats
STILL = Timing(NEVER, sleep=lambda seconds: None)  # its holder never beats, and its watcher does not wait
THEIRS = f"{FORMAT}.theirs.0.7.elsewhere"
FORMATS = Path(__file__).parents[1] / "formats"


class Clock:
    time = 0

    def __call__(self):
        return self.time


@pytest.fixture
def bucket(s3_environment):
    return RuledBucket()


@pytest.fixture(params=["bucket", "no locks"])
def out(request, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(524, "Unknown error 524")

    if request.param == "bucket":
        return f"{request.getfixturevalue('bucket').root}/out"
    monkeypatch.setattr("fcntl.flock", unsupported)
    return str(tmp_path / "out")


def take_over(out):
    """As a run on another machine does."""
    slot = slot_in(out)
    slot.replace(slot.read(), THEIRS)


def contents(out):
    names = (name for name in storage.files_under(out) if not name.startswith((".lease", ".lock")))
    return {name: storage.read_bytes(f"{out}/{name}") for name in names}


def wait_for_a_beat(out):
    before = slot_in(out).read()
    wait_until(lambda: slot_in(out).read() != before)


@pytest.mark.parametrize("is_stale", [False, True])
def test_of_two_runs_that_race_one_writes(out, is_stale, monkeypatch):
    """The rival takes the lease at the last moment: after this run has looked, and before it writes."""
    if is_stale:
        take_over(out)
    module, name = (updating, "put_if_unchanged") if storage.is_remote(out) else (os, "rename")
    write, rivals = getattr(module, name), []

    def overtaken(*arguments):
        monkeypatch.setattr(module, name, write)
        rivals.append((stack.enter_context(claimed(out, STILL)), folder_id(out)))
        return write(*arguments)

    with ExitStack() as stack:
        monkeypatch.setattr(module, name, overtaken)
        with pytest.raises(StudyError, match=rf"another run \(process {os.getpid()}"), claimed(out, STILL):
            pass
        ((rival, its_folder),) = rivals
        assert rival.confirm() and folder_id(out) == its_folder
    assert storage.list_folder(out) in ([".cohort-eval"], [".cohort-eval", ".lock"])


def test_two_whole_runs_that_race_leave_the_results_of_one(bucket, tmp_path, monkeypatch):
    """Both have seen no lease before either puts one. The winner scores only once the other has ended."""
    out, manifest = f"{bucket.root}/out", write_cohort(tmp_path, subjects=1, methods="a")
    put, together, in_turn = updating.put_if_unchanged, threading.Barrier(2), threading.Lock()
    refusals, puts, has_put = [], [], set()

    def racing(*arguments):
        if (thread := threading.get_ident()) not in has_put:
            has_put.add(thread)
            together.wait()
        with in_turn:
            puts.append(was_put := put(*arguments))
        return was_put

    def run(metric):
        try:
            return evaluate(manifest, out, metrics=metric).metric_names
        except StudyError as error:
            refusals.append(str(error))

    without_audit(monkeypatch)
    monkeypatch.setattr(updating, "put_if_unchanged", racing)
    watch_scoring(monkeypatch, lambda *_: wait_until(lambda: refusals))
    with ThreadPoolExecutor(2) as threads:
        (winner,) = filter(None, threads.map(run, ["dice", "jaccard"]))
    assert puts[:2] == [True, False] and len(refusals) == 1 and "another run" in refusals[0]
    assert open_results(out).metric_names == winner


@pytest.mark.parametrize("is_stale", [False, True])
def test_of_many_that_start_together_one_wins(out, is_stale):
    if is_stale:
        take_over(out)
    slot, together = slot_in(out), threading.Barrier(6)

    def race(_):
        entry = slot.read()
        together.wait()
        return Lease(out).replace(entry)

    with ThreadPoolExecutor(6) as threads:
        assert sum(threads.map(race, range(6))) == 1


def test_a_holder_that_beats_is_respected_and_one_that_stands_still_is_not(out):
    watcher = Timing(NEVER, sleep=lambda seconds: wait_for_a_beat(out))
    with claimed(out, Timing(0.01)), pytest.raises(StudyError, match="another run"), claimed(out, watcher):
        pass
    take_over(out)
    pauses = []
    with claimed(out, Timing(5, sleep=pauses.append)) as lease:
        assert f".{os.getpid()}." in lease.confirm() and sum(pauses) == 15


def test_a_beat_at_the_last_moment_keeps_the_lease(out):
    take_over(out)
    slot, later = slot_in(out), THEIRS.replace(".0.", ".1.")
    slot.replace(THEIRS, later)
    assert not Lease(out).replace(THEIRS) and slot.read() == later


def test_a_lock_that_holds_on_one_node_does_not_admit_a_second_node(tmp_path):
    take_over(out := str(tmp_path))
    beats = Timing(sleep=lambda seconds: slot_in(out).replace(THEIRS, THEIRS.replace(".0.", ".1.")))
    with pytest.raises(StudyError, match="process 7 on elsewhere"), claimed(out, beats):
        pass


def test_after_a_crash_on_this_machine_the_lock_spares_the_wait(tmp_path):
    assert Lease(str(tmp_path)).replace(None)
    with claimed(str(tmp_path), Timing(sleep=pytest.fail)) as lease:
        assert lease.confirm()


def test_clutter_does_not_pass_for_a_holder(tmp_path):
    (tmp_path / ".lease.d").mkdir()
    (tmp_path / ".lease.d/.DS_Store").touch()
    with claimed(str(tmp_path), Timing(sleep=pytest.fail)) as lease:
        assert lease.confirm()


@pytest.mark.parametrize(("name", "holder"), [("lease-1.json", "run is"), ("lease-2.txt", "7 on node.1")])
def test_the_lease_of_each_release_is_respected(bucket, name, holder):
    out, entry = f"{bucket.root}/out", (FORMATS / name).read_bytes().strip()
    storage.write_bytes(file := f"{out}/.lease", entry)
    beats = Timing(sleep=lambda seconds: storage.write_bytes(file, entry.replace(b"b0", b"b1")))
    with pytest.raises(StudyError, match=holder), claimed(out, beats):
        pass
    with claimed(out, STILL) as lease:
        assert lease.confirm()


@pytest.mark.parametrize("error", [OSError(errno.EIO, ""), ValueError("as a client's own classes")])
def test_beats_go_on_after_one_has_failed(out, error, monkeypatch):
    kind, errors = type(slot_in(out)), []

    def failing(*arguments, replace=kind.replace):
        if errors:
            raise errors.pop()
        replace(*arguments)

    monkeypatch.setattr(kind, "replace", failing)
    with claimed(out, Timing(0.01)):
        errors.append(error)
        wait_until(lambda: not errors)
        wait_for_a_beat(out)


def test_a_put_whose_answer_is_lost_does_not_lose_the_lease(bucket):
    """The client repeats it, and is refused because the first has arrived."""
    bucket.fail("PUT", "out/.lease", 503, "ServiceUnavailable", times=1, is_applied=True)
    with claimed(f"{bucket.root}/out", STILL) as lease:
        assert lease.confirm()


@pytest.mark.parametrize("lacking", ["knows_conditions", "takes_quoted_etags"])
def test_stores_that_differ_from_s3(bucket, lacking):
    bucket.rule(**{lacking: False})
    with claimed(f"{bucket.root}/out", STILL) as lease:
        assert lease.replace(lease.confirm())


def test_nothing_is_written_while_the_lease_cannot_be_renewed(bucket):
    out, clock = f"{bucket.root}/out", Clock()
    with claimed(out, STILL._replace(now=clock)):
        bucket.fail("PUT", "out/.lease")
        clock.time += 2 * NEVER + 1
        with pytest.raises(RunError, match=r"cannot keep the lease on it \(HTTP 507\)"):
            storage.write_bytes(f"{out}/file", b"")
        assert not storage.exists(f"{out}/file")
        bucket.rule()
        storage.write_bytes(f"{out}/file", b"nobody took it meanwhile")


def test_a_run_that_wakes_after_a_takeover_changes_nothing(out, tmp_path, monkeypatch):
    without_audit(monkeypatch)
    manifest, clock = write_cohort(tmp_path / "in", subjects=1, methods="a"), Clock()
    evaluate(manifest, out, metrics="dice")
    storage.write_bytes(f"{out}/.next.zarr/tables", b"what the other run is staging")
    before, results = contents(out), replace(evaluate(manifest, metrics="jaccard"), folder=out)
    with claimed(out, STILL._replace(now=clock)):
        clock.time += 3 * NEVER
        take_over(out)
        for change in (
            lambda: write_results(results),
            lambda: storage.remove(f"{out}/records"),
            lambda: storage.move(f"{out}/cases.csv", f"{out}/metrics.csv"),
            lambda: updating.update(f"{out}/reviews.csv", lambda old: b"marks"),
        ):
            with pytest.raises(RunError, match=r"another run \(process 7 on elsewhere\) has taken it over"):
                change()
    assert contents(out) == before and slot_in(out).read() == THEIRS


@pytest.mark.parametrize(
    "options", [{}, {"sizes": replace(STREAMED, in_memory=50), "chunk_size": 8}], ids=["whole", "in blocks"]
)
def test_workers_commit_nothing_once_the_lease_is_lost(out, options, tmp_path, monkeypatch):
    scored = []
    watch_scoring(monkeypatch, lambda case, _: scored.append(case) or take_over(out))
    manifest = write_cohort(tmp_path / "in", subjects=1)
    with pytest.raises(RunError, match="has taken it over, so this run has stopped writing"):
        evaluate(manifest, out, metrics="dice", workers=1, **options)
    assert len(scored) == 1 and not [
        name for name in contents(out) if name.startswith(("records", "results"))
    ]


@pytest.mark.parametrize("options", [[], ["--anonymous"]])
def test_no_report_of_old_results_is_written_beside_a_run(tmp_path, monkeypatch, options):
    """It could land after the run's own, and show numbers that the folder no longer holds."""
    without_audit(monkeypatch)
    evaluate(write_cohort(tmp_path / "in", 1, "a"), out := str(tmp_path / "out"), metrics="dice")
    with claimed(out):
        assert "another run" in invoke("report", out, *options).stderr
    assert not list(tmp_path.glob("out/*.html"))


def test_prune_spares_shared_stores_once_the_lease_is_lost(tmp_path, monkeypatch):
    without_audit(monkeypatch)
    out, volumes = str(tmp_path / "out"), tmp_path / "volumes"
    for seed in (0, 1):
        evaluate(write_cohort(tmp_path / "in", 1, "a", seed=seed), out, metrics="dice", volumes=volumes)
    monkeypatch.setattr(prune, "_prune_records", lambda *_: take_over(out))
    assert "has taken it over" in invoke("prune", out).stderr and len(list(volumes.glob("*.zarr"))) == 4


def test_prune_needs_no_room_for_a_lease(tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    without_audit(monkeypatch)
    for seed in (0, 1):
        evaluate(write_cohort(tmp_path / "in", 1, "a", seed=seed), tmp_path / "out", metrics="dice")
    monkeypatch.setattr(Path, "touch", full)
    assert "2 stores" in invoke("prune", tmp_path / "out").output
    assert len(open_results(tmp_path / "out").cases) == 1
