"""No Docker engine is used: the file is validated, and each service's own command is run as a process."""

import os
import re
import shlex
import shutil
import subprocess
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import pytest
import yaml

from cohort_eval import evaluate, open_results

from ..helpers import assert_same_results, write_cohort
from .servers import free_port, wait_until

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def services():
    if not shutil.which("docker-compose") and not os.environ.get("CI"):
        pytest.skip("docker-compose is not installed")
    resolved = subprocess.run(["docker-compose", "config"], cwd=ROOT, capture_output=True, text=True)
    assert resolved.returncode == 0, resolved.stderr
    return yaml.safe_load(resolved.stdout)["services"]


def session_status(port, host):
    """The answer of the server on loopback to a page that knows it by this name. No Origin is sent."""
    headers = {
        "Host": f"{host}:{port}",
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": "A" * 22 + "==",
    }
    with closing(HTTPConnection("127.0.0.1", int(port), timeout=60)) as connection:
        connection.request("GET", "/_stcore/stream", headers=headers)
        return connection.getresponse().status


def test_only_the_dashboard_is_published_and_only_on_loopback(services):
    assert [name for name, service in services.items() if service.get("ports")] == ["dashboard"]
    assert all("127.0.0.1" in str(port) for port in services["dashboard"]["ports"])
    assert all(
        service["user"] == "1000:1000" and "/data" in str(service["volumes"]) for service in services.values()
    )
    assert re.search(r"^USER cohort$", (ROOT / "Dockerfile").read_text(), re.MULTILINE)


def test_each_services_own_command(services, start, tmp_path):
    manifest = write_cohort(data := tmp_path / "data", subjects=2)
    (data / "study.yaml").write_text("manifest: cohort.csv")
    ports = {port: str(free_port()) for port in ("8786", "8787", "8790", "8501")}

    def here(command):
        """With the containers' hosts, ports and volume swapped for local ones."""
        words = shlex.split(command) if isinstance(command, str) else command
        swaps = {"0.0.0.0": "127.0.0.1", "//scheduler": "//127.0.0.1", "/data": str(data), **ports}
        return [
            re.sub("|".join(map(re.escape, swaps)), lambda match: swaps[match[0]], word) for word in words
        ]

    def is_healthy(name):
        return start(*here(services[name]["healthcheck"]["test"][1:])).wait(60) == 0

    def up(name):
        return start(*here(services[name]["command"]), env=services[name].get("environment"))

    assert up("dashboard").wait(120) != 0  # no results yet, so Compose would restart it
    for name in ("scheduler", "worker"):
        assert not is_healthy(name)
        up(name)
        wait_until(lambda name=name: is_healthy(name))
    evaluation = up("evaluate")
    assert evaluation.wait(300) == 0, evaluation.log.read_text()
    assert_same_results(open_results(data / "results"), evaluate(manifest))
    up("dashboard")
    wait_until(lambda: is_healthy("dashboard"))
    # On loopback the command's own list would let [::1] in, so its refusal shows that Compose's list counts.
    hosts = {"localhost": 101, "127.0.0.1": 101, "[::1]": 403, "other.invalid": 403}
    assert {host: session_status(ports["8501"], host) for host in hosts} == hosts
