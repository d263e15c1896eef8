"""What we use of other packages beyond their promises. Each test fails when that changes.

tests/cluster has those that need processes: the fork server's id, the nanny's start and the workers' status.
"""

import ast
import asyncio
import importlib.util
import re
from pathlib import Path

import dask
import distributed
import plotly.offline
import pytest
import streamlit
import yaml
import zarr
from cohort_eval_dashboard import launch, widgets
from fsspec.spec import AbstractBufferedFile
from streamlit import net_util
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore, WrapperStore

from cohort_eval import storage
from cohort_eval.engine.workers import cluster
from cohort_eval.kernels import jit
from cohort_eval.volumes.readers.containers.zarr_chunks import CheckedStore
from cohort_eval.volumes.readers.dicom.detection import open_start
from cohort_eval.volumes.store.zarr_access import _EveryChunk

ROOT = Path(__file__).parents[1]
PUBLIC = {"_replace", "_asdict", "_make", "_fields"}  # of named tuples, despite the spelling


def sources(package, pattern="*.py"):
    folder = Path(package.__file__).parent
    return {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in folder.rglob(pattern)}


def test_no_other_private_name_is_used():
    files = [path for folder in ("cohort_eval", "dashboard") for path in (ROOT / folder).rglob("*.py")]
    ours, used = set(PUBLIC), set()
    for node in (node for path in files for node in ast.walk(ast.parse(path.read_bytes()))):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            ours.add(node.name)
        elif isinstance(node, ast.AnnAssign):
            ours.add(ast.unparse(node.target))
        elif isinstance(node, ast.Attribute):
            (ours if isinstance(node.ctx, ast.Store) else used).add(node.attr)
        elif isinstance(node, ast.Import) or (isinstance(node, ast.ImportFrom) and not node.level):
            used.update(re.findall(r"\w+", ast.unparse(node)))
    private = {name for name in used - ours if re.match("_[^_]", name)}
    tested = {"_forkserver", "_forkserver_pid", "_get_many", "_store"}
    assert private <= tested, "give it a test here"


def test_zarr_has_no_way_to_read_that_passes_our_checks():
    inner = MemoryStore()
    assert WrapperStore(inner)._store is inner
    ways = {name for name in vars(WrapperStore) if re.match("_?get(?!size)", name)}
    assert {"get", "_get_many"} <= ways <= vars(_EveryChunk).keys()
    # CheckedStore leaves out those that arrays never use, and turns the synchronous one off.
    code = "".join(text for name, text in sources(zarr).items() if name.startswith(("core/", "codecs/")))
    unchecked = {name for name in ways - vars(CheckedStore).keys() if f".{name}(" in code}
    assert unchecked <= ({"get_sync"} if "_supports_sync_io" in vars(WrapperStore) else set())

    async def read_many():
        return [x async for x in _EveryChunk(inner)._get_many([("c.0", default_buffer_prototype(), None)])]

    with pytest.raises(LookupError, match="is lost"):
        asyncio.run(read_many())


def test_streamlit_looks_for_its_address_only_through_what_we_replace():
    own = re.findall(r"^def ([a-z]\w*)", Path(net_util.__file__).read_text(), re.MULTILINE)
    assert sorted(own) == ["get_external_ip", "get_internal_ip"]
    code = "".join(text for name, text in sources(streamlit).items() if name != "net_util.py")
    assert set(re.findall(r"([\w.]*)get_(?:ex|in)ternal_ip", code)) == {"net_util."}


@pytest.mark.parametrize(
    ("private", "variable", "hosts"),
    [
        (True, " ", ("localhost", "127.0.0.1", "::1", "127.0.0.2")),
        (False, "a b", ("a", "b")),
        (True, "a", ("a",)),
    ],
)
def test_streamlits_command_takes_our_options_and_the_host_names(monkeypatch, private, variable, hosts):
    from streamlit.web.cli import main

    monkeypatch.setenv("STREAMLIT_SERVER_ALLOWED_HOSTS", variable)
    name, *arguments = launch.arguments("127.0.0.2", 8501, private)
    parsed = main.commands[name].make_context(name, arguments).params
    assert parsed["server_allowedHosts"] == hosts and not parsed["args"]


def test_streamlits_page_has_the_parts_that_we_style_and_watch():
    page = "".join(sources(streamlit, "static/static/js/*.js").values())
    ours = widgets.source("shell.css", "address.js")
    names = set(re.findall(r"\bst[A-Z]\w+|data-stale|st-key-|data-test-[\w-]+|CONNECTED", ours))
    assert names and not [name for name in names if name not in page]


def test_dask_knows_the_settings_that_we_change():
    """It would ignore any other in silence."""
    defaults = yaml.safe_load(Path(distributed.__file__).with_name("distributed.yaml").read_text())
    keys = [*cluster._QUIET_AND_QUICK, *cluster._NEVER_GIVE_UP, "distributed.worker.multiprocessing-method"]
    keys.append("distributed.comm.timeouts.connect")
    assert not [key for key in keys if dask.config.get(key, "unknown", defaults) == "unknown"]


def test_fsspec_fetches_little_for_a_header(monkeypatch):
    ends = []

    class Object(AbstractBufferedFile):
        def _fetch_range(self, start, end):
            ends.append(end)
            return bytes(end - start)

    monkeypatch.setattr(storage, "open_binary", lambda path: Object(None, path, size=2**30))
    with open_start("s3://bucket/slice.dcm") as file:
        file.read(132)
    assert 132 <= max(ends) < 2**16


def test_plotlys_script_is_where_the_report_reads_it():
    path = Path(plotly.__file__).with_name("package_data") / "plotly.min.js"
    assert path.read_text("utf-8") == plotly.offline.get_plotlyjs()


def test_numba_names_its_cache_files_by_the_qualified_name(tmp_path):
    (source := tmp_path / "toy.py").write_text("def same(x):\n    return x\n")
    spec = importlib.util.spec_from_file_location("toy", source)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    folders = {jit._compile(module.same, (value,)).stats.cache_path for value in (1, 1.0)}
    assert len([file for folder in folders for file in Path(folder).glob("toy.same_*.nbi")]) == 2
