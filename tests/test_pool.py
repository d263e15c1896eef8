import os
import threading
import time

from cohort_eval.pool import Pool


def thread_of(_):
    time.sleep(0.005)  # so that an idle thread does not take every call
    return threading.get_ident()


def test_threads_keep_to_the_cores_that_a_job_was_given(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 128)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {5, 6, 7}, raising=False)
    assert len(set(Pool.threads().map(thread_of, zip(range(24))))) <= 3
    assert (Pool.threads().thread_count, Pool.threads(8).thread_count) == (3, 8)
    monkeypatch.delattr(os, "sched_getaffinity")  # as on macOS and Windows
    assert Pool.threads().thread_count == 128
