import os
import threading
import time
from functools import partial

import psutil
import pytest

from cohort_eval import pool
from cohort_eval.pool import Pool
from cohort_eval.resources import cpu_count


def thread_of(_):
    time.sleep(0.005)  # so that an idle thread does not take every call
    return threading.get_ident()


def test_threads_keep_to_the_cores_that_a_job_was_given(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: [5, 6, 7], raising=False)
    monkeypatch.setattr(pool, "cpu_count", partial(cpu_count, tmp_path))  # a system without control groups
    assert len(set(Pool.threads().map(thread_of, zip(range(24))))) <= 3
    assert (Pool.threads().thread_count, Pool.threads(8).thread_count) == (3, 8)
    monkeypatch.delattr(psutil.Process, "cpu_affinity")  # as on macOS
    assert Pool.threads().thread_count == 128


def test_a_map_that_fails_waits_for_the_calls_under_way():
    has_started, finished = threading.Event(), []

    def call(fails):
        if fails:
            has_started.wait()
            raise OSError("full")
        has_started.set()
        time.sleep(0.2)
        finished.append(True)

    with pytest.raises(OSError, match="full"):
        Pool.threads(2).map(call, [(True,), (False,)])
    assert finished
