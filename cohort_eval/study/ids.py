"""Finding the scans that a table means by a subject and a session."""

from collections.abc import Callable, Iterable
from functools import cached_property

from ..errors import listed
from .cases import Case
from .entities import ScanName
from .rows import Row, grouped, loose_id

Scan = tuple[str, str | None]


def side_by_side(theirs: Iterable[str], ours: Iterable[str]) -> str:
    """The pairs that differ only in padding, letter case or `sub-`, for a message: `'7' and '007'`."""
    known = dict.fromkeys(ours)
    alike = grouped(known, loose_id)
    strangers = (name for name in dict.fromkeys(theirs) if name not in known)
    return listed(f"'{name}' and '{other}'" for name in strangers for other in alike.get(loose_id(name), ()))


class ScanIndex:
    """A study's scans, by every name that they have."""

    def __init__(self, rows: Iterable[Row | Case]) -> None:
        self._rows = {(row.subject, row.session): row for row in rows}
        self.by_subject = grouped(self._rows, lambda scan: scan[0])

    def covered(self, subject: str, session: str | None = None) -> list[Scan]:
        """A subject stands for all its scans, and a session for all its runs. `sub-01` matches `01`."""
        return self._find(subject, session, self._subjects_named, str)

    def look_alikes(self, subject: str, session: str | None = None) -> list[Scan]:
        """The same, whatever the padding and the letter case."""

        def subjects(name: str) -> list[str]:
            return self._subjects_named(name) or self._by_loose_id.get(loose_id(name), [])

        return self._find(subject, session, subjects, loose_id)

    def _find(
        self,
        subject: str,
        session: str | None,
        subjects: Callable[[str], list[str]],
        spelling: Callable[[str], str],
    ) -> list[Scan]:
        if found := subjects(subject):
            asked = ScanName.parse("", session)
        else:
            asked = ScanName.parse(subject, session)
            found = subjects(asked.subject)
        words = set(map(spelling, asked.words))
        scans = (scan for name in found for scan in self.by_subject[name])
        return [scan for scan in scans if not words or words.issubset(map(spelling, self._words(scan)))]

    def _words(self, scan: Scan) -> set[str]:
        name = ScanName.parse("", scan[1])
        return {*name.words, name.run}

    def _subjects_named(self, name: str) -> list[str]:
        spellings = (name, name.removeprefix("sub-"), f"sub-{name}")
        return [spelling for spelling in spellings if spelling in self.by_subject][:1]

    @cached_property
    def _by_loose_id(self) -> dict[str, list[str]]:
        return grouped(self.by_subject, loose_id)
