"""Limits of control groups, in trees that imitate /proc and /sys."""

from functools import partial

import psutil
import pytest

from cohort_eval import resources
from cohort_eval.engine.workers import cluster
from cohort_eval.study.settings.cluster import Cluster

GIB = 2**30
NO_LIMIT = 9223372036854771712  # as version 1 spells it
DISK = "25 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw\n"
JOB = "system.slice/slurmstepd.scope/job_7"

VERSION_2 = {
    "proc/self/cgroup": f"0::/{JOB}/step_batch/user/task_0",
    "proc/self/mountinfo": DISK + "30 25 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw,nsdelegate",
    f"sys/fs/cgroup/{JOB}/memory.max": 6 * GIB,
    f"sys/fs/cgroup/{JOB}/cpu.max": "250000 100000",
    f"sys/fs/cgroup/{JOB}/step_batch/memory.max": 8 * GIB,
    f"sys/fs/cgroup/{JOB}/step_batch/user/task_0/memory.max": "max",
    f"sys/fs/cgroup/{JOB}/step_batch/user/task_0/cpu.max": "max 100000",
    f"sys/fs/cgroup/{JOB}0/memory.max": GIB,  # another job's
}
VERSION_1 = {
    "proc/self/cgroup": "5:memory:/slurm/job_7/step_0\n4:cpu,cpuacct:/batch/job_7\n1:name=systemd:/a:b\n0::/",
    "proc/self/mountinfo": DISK
    + "31 25 0:27 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n"
    + "32 25 0:28 / /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
    + "33 25 0:29 / /cgroup/the\\040cpus rw - cgroup cgroup rw,cpu,cpuacct",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": NO_LIMIT,
    "sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes": 6 * GIB,
    "sys/fs/cgroup/memory/slurm/job_7/step_0/memory.limit_in_bytes": NO_LIMIT,
    "cgroup/the cpus/batch/cpu.cfs_quota_us": 150000,
    "cgroup/the cpus/batch/cpu.cfs_period_us": 50000,
    "cgroup/the cpus/batch/job_7/cpu.cfs_quota_us": -1,
    "cgroup/the cpus/batch/job_7/cpu.cfs_period_us": 100000,
}
CONTAINER = {
    "proc/self/cgroup": "0::/docker/abc/inner",
    "proc/self/mountinfo": "30 25 0:26 /docker/abc /sys/fs/cgroup ro - cgroup2 cgroup rw",
    "sys/fs/cgroup/cpu.max": "300000 100000",
    "sys/fs/cgroup/inner/memory.high": 6 * GIB,
}


@pytest.fixture
def system(tmp_path, monkeypatch):
    """A machine of 32 CPUs and 64 GiB with these files."""
    monkeypatch.setattr(psutil.Process, "cpu_affinity", lambda _: range(32), raising=False)
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 64 * GIB)

    def write(files):
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        return tmp_path

    return write


@pytest.mark.parametrize("files", [VERSION_2, VERSION_1, CONTAINER])
def test_the_tightest_limit_above_the_process_sizes_the_workers(system, files, monkeypatch):
    root = system(files)
    for name in ("cpu_count", "memory_limit"):
        monkeypatch.setattr(cluster, name, partial(getattr(resources, name), root))
    assert cluster.local_size(Cluster()) == (3, 2 * GIB)


@pytest.mark.parametrize(
    "files",
    [
        {},
        VERSION_2 | {"proc/self/cgroup": "0::/user.slice"},
        VERSION_2 | {"sys/fs/cgroup/memory.max": GIB, "proc/self/cgroup": "0::/../outside"},
        CONTAINER | {"proc/self/cgroup": "0::/docker/other"},
    ],
)
def test_limits_of_other_groups_do_not_count(system, files):
    root = system(files)
    assert (resources.cpu_count(root), resources.memory_limit(root)) == (32, 64 * GIB)
