"""File systems on which `flock` fails. A preloaded library makes it so for HDF5's own code too."""

import errno
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from cohort_eval import open_results

from ..helpers import cli
from ..readers.reading import agree, refusal, simulated
from ..readers.writers import hdf5, minc2

FAILING_FLOCK = """
#include <errno.h>
#include <stdlib.h>
int flock(int file, int operation) { errno = atoi(getenv("FLOCK_ERRNO")); return -1; }
"""
WRITER = "import h5py, sys; file = h5py.File(sys.argv[1], 'a'); print(flush=True); sys.stdin.read()"


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("needs Linux and a C compiler")
    library = tmp_path_factory.mktemp("flock") / "flock.so"
    command = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", library]
    subprocess.run(command, input=FAILING_FLOCK, text=True, check=True)
    return library


@pytest.mark.parametrize(("number", "options"), [(524, ["--workers", 1]), (errno.ENOLCK, [])])
def test_a_run_on_hdf5_and_minc(library, number, options, tmp_path):
    hdf5(tmp_path / "a.h5", simulated(), np.eye(4))
    minc2(tmp_path / "a.mnc", simulated(), np.eye(4))
    (tmp_path / "cohort.csv").write_text("subject,reference,prediction\n1,a.h5,a.h5\n2,a.mnc,a.mnc\n")
    environment = os.environ | {
        "LD_PRELOAD": str(library),
        "FLOCK_ERRNO": str(number),
        "TMPDIR": str(tmp_path),
    }
    environment.pop("HDF5_USE_FILE_LOCKING", None)
    done = cli(
        "run", "cohort.csv", "--out", "out", "--metrics", "dice", *options, env=environment, cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert agree(open_results(tmp_path / "out"))


def test_a_file_that_is_being_written_is_not_called_damaged(tmp_path):
    hdf5(path := tmp_path / "a.h5", simulated(), np.eye(4))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER, path], **pipes) as writer:
        writer.stdout.readline()
        assert "another program has it open for writing" in refusal(path)
