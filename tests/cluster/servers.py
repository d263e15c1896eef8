import random
import socket
import time
from contextlib import suppress

NO_PAGES = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
S3_SECRET = "dummy-secret-for-tests"


def free_port():
    """Below the ports that the system hands out, or another test could get it before its server starts."""
    while True:
        port = random.SystemRandom().randrange(10_000, 32_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def wait_until(condition, seconds=120):
    """The bound only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def start_scheduler(start, *options):
    """Returns the process and its host and port."""
    port = free_port()
    scheduler = start("dask", "scheduler", "--host", "127.0.0.1", "--port", port, *NO_PAGES, *options)
    wait_until(lambda: "Scheduler at" in scheduler.log.read_text())
    return scheduler, f"127.0.0.1:{port}"


def start_worker(start, *options, **process):
    worker = start(
        "dask", "worker", "--host", "127.0.0.1", "--nthreads", 1, "--no-nanny", *NO_PAGES, *options, **process
    )
    wait_until(lambda: "Registered to" in worker.log.read_text())
    return worker
