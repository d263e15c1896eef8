"""Enough of sbatch, squeue and scancel for tests, with each job's state in a file.

Jobs wait while the file `closed` exists, and are killed at their wall time.
"""

import itertools
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

ACTIVE = ("PENDING", "RUNNING")


class StandInSlurm:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(exist_ok=True)

    def install(self, commands=("sbatch", "squeue", "scancel")):
        """Returns the environment in which they are found, and no real ones."""
        (self.folder / "bin").mkdir(parents=True)
        for name in ("sbatch", "squeue", "scancel"):
            call = f'exec {sys.executable} -I -S {__file__} {self.folder} {name} "$@"'
            (file := self.folder / "bin" / name).write_text(
                f"#!/bin/sh\n{call if name in commands else 'exit 127'}\n"
            )
            file.chmod(0o755)
        return self.environment

    @property
    def environment(self):
        return {"PATH": f"{self.folder / 'bin'}{os.pathsep}{os.environ['PATH']}"}

    @property
    def states(self):
        return {int(file.stem): file.read_text() for file in self.folder.glob("*.state")}

    def jobs(self, *states):
        return sorted(job for job, state in self.states.items() if state in states)

    def close(self):
        (self.folder / "closed").touch()

    def open(self):
        (self.folder / "closed").unlink()

    def end(self, job, state):
        """Its runner then kills its processes."""
        if self.states[job] in ACTIVE:
            self._set(job, state)

    def sbatch(self, script):
        for job in itertools.count(101):
            with suppress(FileExistsError), (self.folder / f"{job}.sh").open("x") as copy:
                copy.write(Path(script).read_text())
                break
        self._set(job, "PENDING")
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        subprocess.Popen(
            [sys.executable, "-I", "-S", __file__, self.folder, "run", str(job)],
            start_new_session=True,
            **quiet,
        )
        print(f"Submitted batch job {job}")

    def squeue(self, *_):
        for job, state in self.states.items():
            print(f"{job}|{state}|{'Priority' if state == 'PENDING' else 'None'}")

    def scancel(self, job):
        self.end(int(job), "CANCELLED")

    def run(self, job):
        job, script = int(job), self.folder / f"{job}.sh"
        while (self.folder / "closed").exists() and self.states[job] == "PENDING":
            time.sleep(0.2)
        if self.states[job] != "PENDING":
            return
        self._set(job, "RUNNING")
        hours, minutes, seconds = map(int, re.search(r"#SBATCH -t (\S+)", script.read_text())[1].split(":"))
        deadline = time.monotonic() + 3600 * hours + 60 * minutes + seconds
        with Path(f"slurm-{job}.out").open("w") as log:
            process = subprocess.Popen(["bash", script], stdout=log, stderr=log, start_new_session=True)
        while process.poll() is None and self.states[job] == "RUNNING" and time.monotonic() < deadline:
            time.sleep(0.1)
        self.end(job, {None: "TIMEOUT", 0: "COMPLETED"}.get(process.poll(), "FAILED"))
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)

    def _set(self, job, state):
        (draft := self.folder / f"{job}.{os.getpid()}.draft").write_text(state)
        draft.replace(self.folder / f"{job}.state")


if __name__ == "__main__":
    getattr(StandInSlurm(sys.argv[1]), sys.argv[2])(*sys.argv[3:])
