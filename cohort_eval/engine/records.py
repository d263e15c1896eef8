"""Finished cases, kept so that a later run does only what is missing or changed."""

import json
from dataclasses import dataclass, replace
from typing import Any

from .. import storage
from ..results.outcome import Outcome
from ..study.cases import Case
from ..study.settings.model import Settings
from ..version import COMPUTATION
from ..volumes import identity

FORMAT = 1


@dataclass(frozen=True)
class Records:
    """A file per case under `out`. One that is unreadable or of another format is computed again."""

    out: str
    settings: Settings

    def if_untouched(self, case: Case) -> Outcome | None:
        """The outcome, if the files' stamps show that nothing has changed. Opens none of them."""
        record = self._read(case)
        try:
            if (
                record
                and record["inputs"] == case.inputs()
                and record["stamp"] == identity.stamp(record["files"])[0]
            ):
                return self._outcome(record)
        except OSError:
            pass
        return None

    def if_same_content(self, case: Case, digests: dict[str, str]) -> Outcome | None:
        """The outcome, if the inputs have the same content, wherever they lie now."""
        record = self._read(case)
        if not record or record["digests"] != digests or not (outcome := self._outcome(record)):
            return None
        now, notes = case.inputs(), outcome.notes
        for role in digests:
            notes = [note.replace(record["inputs"][role], now[role]) for note in notes]
        inputs = [(role, source and now[role], *rest) for role, source, *rest in outcome.details["inputs"]]
        return replace(outcome, notes=notes, details=outcome.details | {"inputs": inputs})

    def commit(
        self, case: Case, outcome: Outcome, digests: dict[str, str], files: list[str], stamp: str | None
    ) -> Outcome:
        """Keep an outcome, and return it with its stores named relative to the folder, which may move."""
        inputs = [(*row[:3], row[3].removeprefix(self.out + "/")) for row in outcome.details["inputs"]]
        outcome = replace(outcome, details=outcome.details | {"inputs": inputs})
        record = {
            "format": FORMAT,
            "recipe": self._recipe(case),
            "inputs": case.inputs(),
            "digests": digests,
            "files": files,
            "stamp": stamp,
            "stores": self._store_stamps(outcome),
            "outcome": outcome.to_json(),
        }
        storage.write_bytes(self._location(case), json.dumps(record).encode())
        return outcome

    def _location(self, case: Case) -> str:
        # Ids are users' text, so they never become a path.
        return storage.join(self.out, "records", f"{identity.digest_of(case.key)[:32]}.json")

    def _recipe(self, case: Case) -> str:
        """Everything but the inputs that decides a case's numbers. Other methods' settings do not."""
        scoring = self.settings.scoring()
        scoring["methods"] = scoring["methods"].get(case.method)
        metrics = self.settings.selected_metrics(soft=bool(case.probabilities))
        order = [list(scoring[key] or ()) for key in ("labels", "groups", "regions")]
        return identity.digest_of(FORMAT, COMPUTATION, case.key, scoring, order, metrics, list(case.raters))

    def _read(self, case: Case) -> dict[str, Any] | None:
        try:
            record = json.loads(storage.read_bytes(self._location(case)))
            return record if record["recipe"] == self._recipe(case) else None
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def _outcome(self, record: dict[str, Any]) -> Outcome | None:
        """None if its stores were lost or altered: scoring the case again is what rebuilds them."""
        outcome = Outcome.from_json(record["outcome"])
        return outcome if record["stores"] == self._store_stamps(outcome) else None

    def _store_stamps(self, outcome: Outcome) -> list[str]:
        stores = [storage.resolve(row[3], self.out) for row in outcome.details["inputs"] if row[3]]
        return [identity.folder_stamp(store) for store in stores]
