"""Start the server, with everything off that would call out or ask questions."""

import gc
import ipaddress
import os
import socket
from collections.abc import Callable
from pathlib import Path

from cohort_eval import open_results, storage
from cohort_eval.errors import RunError
from cohort_eval.views.figures import charts

from .loading import AGAINST_VARIABLE, FOLDER_VARIABLE, WRITING_VARIABLE, load

_HOSTS_VARIABLE = "STREAMLIT_SERVER_ALLOWED_HOSTS"  # Streamlit reads it, unless an option overrules it
_OPTIONS = {
    "server.headless": "true",
    "server.fileWatcherType": "none",
    "browser.gatherUsageStats": "false",
    "logger.level": "warning",
    "logger.hideWelcomeMessage": "true",
    "global.developmentMode": "false",
    "runner.magicEnabled": "false",
    "client.toolbarMode": "minimal",
    "client.showErrorLinks": "false",
    "client.disableDataExport": "true",  # its CSV would not neutralise formulas; ours does
    "theme.base": "light",
    "theme.primaryColor": "#0072b2",
    "theme.textColor": "#1f2933",
    "theme.baseFontSize": "15",
}


def serve(
    folder: str,
    address: str,
    port: int,
    say: Callable[[str], None],
    write_reviews: bool | None = None,
    against: str | None = None,
) -> None:
    """Serve a results folder until interrupted. Unless told, it writes reviews only on loopback."""
    folder = storage.resolve(folder)
    private = ipaddress.ip_address(_claim(address, port)).is_loopback
    load(folder)  # a wrong folder fails here, and the first page is quick
    os.environ[FOLDER_VARIABLE] = folder
    os.environ[AGAINST_VARIABLE] = (open_results(against).folder or "") if against else ""
    writes = private if write_reviews is None else write_reviews
    os.environ[WRITING_VARIABLE] = "1" if writes else ""

    from plotly.graph_objects import Figure
    from streamlit import net_util
    from streamlit.web.cli import main

    from . import shell  # noqa: F401

    Figure(charts.figure([charts.line([0], [0], "black")], {}, {}))  # Plotly loads its parts on first use

    # No option stops Streamlit from asking the internet for its address when an origin is unknown.
    net_util.get_external_ip = net_util.get_internal_ip = lambda: None  # type: ignore[assignment]
    host = f"[{address}]" if ":" in address else address
    say(f"The dashboard is at http://{host}:{port} (Ctrl+C stops it).")
    if not private:
        say("It has no password: whoever can reach this address can see the results and images.")
        say("They can also mark and exclude cases." if writes else "Marking cases needs --write-reviews.")
    gc.freeze()  # or Streamlit would search all that was imported for garbage, after every click
    try:
        main(arguments(address, port, private), standalone_mode=False)
    except SystemExit:
        _claim(address, port)  # another program may have taken the port meanwhile, and Streamlit only logs it
        raise


def arguments(address: str, port: int, private: bool) -> list[str]:
    options = [*_OPTIONS.items(), ("server.address", address), ("server.port", port)]
    # Without a list of names, a web page could reach it by pointing a name of its own at loopback.
    if private and not os.environ.get(_HOSTS_VARIABLE, "").split():
        options += [("server.allowedHosts", host) for host in ("localhost", "127.0.0.1", "::1", address)]
    return ["run", str(Path(__file__).with_name("app.py")), *(f"--{name}={value}" for name, value in options)]


def _claim(address: str, port: int) -> str:
    """Check that the port is free, and return the address as a number."""
    try:
        with socket.create_server(
            (address, port), family=socket.AF_INET6 if ":" in address else socket.AF_INET
        ) as probe:
            return probe.getsockname()[0]
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "there is no such address"
        raise RunError(
            f"The dashboard cannot listen on {address}, port {port}: {reason}. "
            "Choose another --port or --address."
        ) from error
