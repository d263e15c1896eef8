"""A seeded random walk through the dashboard, in a real browser."""

import random
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from cohort_eval import evaluate
from cohort_eval.reviews.marks import read_reviews

from ..helpers import COMMAND, write_cohort
from .browser import asked, pick, serving, settle
from .test_browser import browser, page  # noqa: F401

# ruff: noqa: F811
STEPS = 40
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


def at_rest(page):
    """The screen, once it and the URL have stopped changing."""
    before = None
    while True:
        page.wait_for_timeout(200)
        settle(page, "h2")
        if before == (now := (page.url, page.evaluate(SCREEN))):
            return now[1]
        before = now


class Walker:
    def __init__(self, page, folder, seed):
        self.page, self.folder, self.random = page, folder, random.Random(seed)
        self.screens, self.marks, self.given = {}, self.stored(), 0
        self.behind = 0  # entries of the history that are surely the dashboard's

    def stored(self):
        return {key: (review.mark, review.note) for key, review in read_reviews(self.folder).items()}

    def check(self):
        screen, query = at_rest(self.page), asked(self.page)
        assert self.page.locator(".stException").count() == 0
        assert screen["page"] == PAGES[urlsplit(self.page.url).path[1:]]
        assert screen["tab"] == query.get("tab", screen["tab"])
        for title in screen["choices"].keys() & CHOICES.keys():
            assert screen["choices"][title] == query.get(CHOICES[title][0], screen["choices"][title]), title
        if screen["page"] in ("Case", "Review"):
            assert screen["heading"] == f"{query['subject']}, {query.get('method', 'a')}"
        assert screen == self.screens.setdefault(self.page.url, screen), (
            self.page.url
        )  # however it was reached
        assert self.stored() == self.marks
        return screen

    def step(self, screen):
        page, before = self.page, self.page.url
        actions = [self.menu] * 2 + [self.choose] * 3 + [self.reload] + [self.back] * 3 * bool(self.behind)
        actions += [self.link] * 3 * bool(self.links()) + [self.mark] * 4 * page.locator(
            ".marks textarea:visible"
        ).count()
        action = self.random.choice(actions)
        action(screen)
        if action != self.back:
            at_rest(page)
            self.behind += page.url != before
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
        assert at_rest(self.page)["choices"][title] == option

    def reload(self, _):
        self.page.reload()

    def back(self, _):
        self.page.evaluate("history.back()")
        self.behind -= 1

    def mark(self, screen):
        self.given += 1
        mark, note = self.random.choice(["fine", "prediction wrong", "exclude"]), screen["heading"]
        self.page.get_by_role("textbox", name="Note").fill(note)
        self.page.get_by_role("button", name=mark.capitalize(), exact=True).click()
        subject, method = screen["heading"].split(", ")
        expect(self.page.locator(".marks [role=status]")).to_contain_text(f"Saved: {subject} / {method}")
        self.marks[subject, "", method] = mark, note


@pytest.mark.parametrize("seed", [0, 1])
def test_the_url_gives_the_view_and_every_mark_is_on_the_case_that_was_shown(page, served, seed):
    url, folder = served
    page.goto(f"{url}/review")
    walker = Walker(page, folder, seed)
    for _ in range(STEPS):
        walker.step(walker.check())
    walker.check()
    assert walker.given > 1 and len(walker.screens) > 10
