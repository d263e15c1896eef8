"""A running dashboard and a browser that keeps to itself, for the browser test and the benchmark."""

import re
import shutil
import subprocess
import time
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from urllib.parse import parse_qsl, urlsplit

from playwright.sync_api import expect, sync_playwright

from ..cluster.servers import free_port

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
]


@contextmanager
def serving(command, folder, *arguments, port=0, **options):
    """Run the dashboard on a free loopback port, and yield its address and process."""
    port = port or free_port()
    server = subprocess.Popen(
        [*command, "dashboard", str(folder), "--port", str(port), *arguments], **options
    )
    try:
        for _ in range(1200):
            assert server.poll() is None, f"the dashboard stopped with status {server.returncode}"
            # A connection alone could be to the socket with which the command tries the port.
            with suppress(OSError), closing(HTTPConnection("127.0.0.1", port, timeout=5)) as connection:
                connection.request("GET", "/_stcore/health")
                if connection.getresponse().status == 200:
                    break
            time.sleep(0.1)
        yield f"http://127.0.0.1:{port}", server
    finally:
        server.kill()
        server.wait()


@contextmanager
def browsing(width=1400, height=900):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_QUIET)
        try:
            context = browser.new_context(viewport={"width": width, "height": height})
            context.set_default_timeout(60_000)
            yield context.new_page()
        finally:
            browser.close()


@contextmanager
def watched(page, own):
    """Fails on a script error, or a request that `own` does not match.

    The page is left blank for the next test, since a new one would compile Streamlit's scripts again.
    """
    faults = []

    def check(request):
        if not re.match(own, request.url):
            faults.append(request.url)

    listeners = {"request": check, "websocket": check, "pageerror": lambda error: faults.append(error)}
    for listener in listeners.items():
        page.on(*listener)
    yield page
    page.evaluate("if (location.protocol == 'http:') localStorage.clear(), sessionStorage.clear()")
    page.goto("about:blank")
    for listener in listeners.items():
        page.remove_listener(*listener)
    assert not faults


def settle(page, selector):
    """Wait until the page shows something, has finished running, and has drawn its widgets.

    Streamlit fetches the script of each kind of widget on first use, and meanwhile shows a skeleton.
    """
    page.wait_for_selector(selector)
    finished = '[data-testid="stApp"][data-test-script-state="notRunning"]'
    page.wait_for_selector(f'{finished}:not(:has([data-testid="stSkeleton"]))')


def tick(page):
    """Let the marks look at the screen once more. The page's own timers keep their order under any load."""
    page.evaluate("new Promise(done => setTimeout(done, 60))")


def click_at(table, x, row):
    """The header is row 0. A grid ignores clicks until it is drawn, and a viewer moves it as it loads."""
    expect(table.locator("tbody tr").first).to_be_attached()
    loading = ".viewer .methods:empty, .viewer figure:not([aria-busy='false'])"
    expect(table.page.locator(loading)).to_have_count(0)
    table.hover(position={"x": x - 5, "y": 18 + 32 * row})
    table.click(position={"x": x, "y": 18 + 32 * row}, delay=100)


def pick(page, title, option):
    page.get_by_role("combobox", name=title).click()
    tick(page)
    page.get_by_role("option", name=option, exact=True).click()


def here(page):
    """The URL as the page has it. `page.url` learns of a change later."""
    return page.evaluate("location.href")


def asked(page):
    """The query of the page's URL."""
    return dict(parse_qsl(urlsplit(here(page)).query))
