import uuid
import warnings

import fsspec
import pytest


@pytest.fixture
def silent(capfd, caplog):
    """Call it after setting a test up; from then on nothing may warn, log or print."""
    with warnings.catch_warnings():

        def start():
            capfd.readouterr()
            caplog.clear()
            warnings.simplefilter("error")

        yield start
    assert capfd.readouterr() == ("", "")
    assert not caplog.get_records("call")


@pytest.fixture
def upload():
    """Copies a folder to fsspec's in-memory file system and returns its URL."""
    memory, root = fsspec.filesystem("memory"), f"/{uuid.uuid4().hex}"

    def copy(folder, part=""):
        for path in (folder / part).rglob("*"):
            if path.is_file():
                memory.pipe_file(f"{root}/{path.relative_to(folder)}", path.read_bytes())
        return f"memory:/{root}"

    yield copy
    memory.rm(root, recursive=True)
