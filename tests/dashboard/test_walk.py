"""A seeded random walk through the dashboard, in a real browser."""

import random
import re
import time
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect
from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg

from cohort_eval import evaluate
from cohort_eval.reviews.marks import read_reviews

from ..helpers import COMMAND, write_cohort
from .browser import asked, here, pick, serving, settle
from .test_browser import browser, page  # noqa: F401

# ruff: noqa: F811
STEPS, MOST_STEPS = 40, 160
PATIENCE = 120  # seconds
PAGES = {"": "Segmentation audit", "sites": "Sites", "methods": "Methods", "worst": "Worst cases"}
PAGES |= {"case": "Case", "review": "Review", "changes": "Changes"}
CHOICES = {
    "Metric": ("metric", ["dice", "hd95"]),
    "Label": ("label", ["1", "2", "3", "mean over labels"]),
    "Method": ("method", ["a", "b"]),
    "Subject": ("subject", ["001", "002", "003", "004"]),
    "Show": ("layer", ["errors", "reference"]),
    "Judged metric": ("judged", ["dice", "hd95"]),
}
SCREEN = """() => ({
  page: document.querySelector("h1").textContent,
  heading: document.querySelector("h2")?.textContent,
  tab: document.querySelector("[role=tab][aria-selected=true]")?.textContent,
  choices: Object.fromEntries([...document.querySelectorAll(".stSelectbox")].map(
    box => [box.querySelector("label").textContent, box.querySelector("input").value])),
})"""


@pytest.fixture(scope="module")
def served(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("walk")
    for name, seed in (("old", 1), ("new", 0)):
        evaluate(
            write_cohort(folder, subjects=6, seed=seed),
            out=folder / name,
            metrics=["dice", "hd95"],
            workers=1,
        )
    with serving(COMMAND, folder / "new", "--against", folder / "old") as (url, _):
        yield url, str(folder / "new")


class Traffic:
    """Whether the server owes an answer. Until it starts on one, the page calls itself 'not running'."""

    def __init__(self):
        self.state = "asked"

    def watch(self, socket):
        self.state = "asked"
        socket.on("framesent", lambda frame: self.sent(BackMsg.FromString(frame)))
        socket.on("framereceived", lambda frame: self.received(ForwardMsg.FromString(frame)))

    def sent(self, message):
        if message.HasField("rerun_script"):
            self.state = "asked"

    def received(self, message):
        is_over = message.HasField("script_finished") and self.state == "running"
        if message.HasField("new_session"):
            self.state = "running"
        elif is_over and message.script_finished != ForwardMsg.FINISHED_EARLY_FOR_RERUN:
            self.state = "answered"


@pytest.fixture
def at_rest(page):
    """Gives the screen, once the server has answered, and it and the URL have stopped changing."""
    traffic = Traffic()

    def screen():
        before, deadline = None, time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            page.evaluate("new Promise(done => setTimeout(done, 200))")
            settle(page, "h2")
            now = (here(page), page.evaluate(SCREEN)) if traffic.state == "answered" else None
            if now and now == before:
                return now[1]
            before = now
        pytest.fail(f"{here(page)} does not come to rest; the server's state is '{traffic.state}'")

    page.on("websocket", watch := lambda socket: traffic.watch(socket))
    yield screen
    page.remove_listener("websocket", watch)


class Walker:
    def __init__(self, page, at_rest, folder, seed):
        self.page, self.at_rest, self.folder, self.random = page, at_rest, folder, random.Random(seed)
        self.screens, self.marks, self.given = {}, self.stored(), 0
        self.behind = 0  # entries of the history that are surely the dashboard's

    def stored(self):
        return {key: (review.mark, review.note) for key, review in read_reviews(self.folder).items()}

    def check(self):
        screen, query, url = self.at_rest(), asked(self.page), here(self.page)
        assert self.page.locator(".stException").count() == 0
        assert screen["page"] == PAGES[urlsplit(url).path[1:]]
        assert screen["tab"] == query.get("tab", screen["tab"])
        for title in screen["choices"].keys() & CHOICES.keys():
            assert screen["choices"][title] == query.get(CHOICES[title][0], screen["choices"][title]), title
        if screen["page"] in ("Case", "Review"):
            assert screen["heading"] == f"{query['subject']}, {query.get('method', 'a')}"
        assert screen == self.screens.setdefault(url, screen), url  # however it was reached
        assert self.stored() == self.marks
        return screen

    def step(self, screen):
        page, before = self.page, here(self.page)
        actions = [self.menu] * 2 + [self.choose] * 3 + [self.reload] + [self.back] * 3 * bool(self.behind)
        actions += [self.link] * 3 * bool(self.links())
        actions += [self.mark] * 4 * (screen["page"] in ("Case", "Review"))
        action = self.random.choice(actions)
        action(screen)
        if action != self.back:
            self.at_rest()
            self.behind += here(page) != before
        if action in (self.choose, self.link) and self.behind > 1 and self.random.random() < 0.4:
            self.link(screen) if self.links() else None
            self.back(screen)  # before the server has answered

    def links(self):
        return self.page.locator(".tabs [aria-selected=false], .steps a, a.exhibit").all()

    def link(self, _):
        self.random.choice(self.links()).click()

    def menu(self, _):
        title = self.random.choice(["Overview", "Review", "Review", *list(PAGES.values())[1:]])
        self.page.locator(".menu").get_by_role("link", name=title, exact=True).click()

    def choose(self, screen):
        title = self.random.choice(sorted(screen["choices"].keys() & CHOICES.keys()))
        option = self.random.choice([own for own in CHOICES[title][1] if own != screen["choices"][title]])
        pick(self.page, title, option)
        assert self.at_rest()["choices"][title] == option

    def reload(self, _):
        self.page.reload()

    def back(self, _):
        self.page.go_back(wait_until="commit")
        self.behind -= 1

    def mark(self, screen):
        self.given += 1
        mark, note = self.random.choice(["fine", "prediction wrong", "exclude"]), screen["heading"]
        button = self.page.get_by_role("button", name=mark.capitalize(), exact=True)
        expect(button).to_be_enabled()  # before that, the note may not be this case's yet
        self.page.get_by_role("textbox", name="Note").fill(note)
        button.click()
        subject, method = screen["heading"].split(", ")
        saved = f"Saved: {subject} / {method} is marked '{mark}'"
        expect(self.page.locator(".marks [role=status]")).to_contain_text(saved)
        self.marks[subject, "", method] = mark, note

    @property
    def has_seen_enough(self):
        return self.given > 1 and len(self.screens) > 10


def test_a_screen_is_not_at_rest_while_its_widgets_are_being_fetched(page, at_rest, served):
    def late(route):
        page.wait_for_timeout(3000)
        route.continue_()

    with page.route(re.compile(r"/Selectbox\.[^/]*\.js"), late):
        page.goto(f"{served[0]}/review")
        assert {"Metric", "Subject"} <= at_rest()["choices"].keys()


@pytest.mark.parametrize("seed", [0, 1])
def test_the_url_gives_the_view_and_every_mark_is_on_the_case_that_was_shown(page, at_rest, served, seed):
    url, folder = served
    page.goto(f"{url}/review")
    walker = Walker(page, at_rest, folder, seed)
    # Where Back overtakes a link, the path depends on timing, so the walk goes on until it has seen enough.
    for step in range(MOST_STEPS):
        if step >= STEPS and walker.has_seen_enough:
            break
        walker.step(walker.check())
    walker.check()
    assert walker.has_seen_enough
