"""The site and covariates in a BIDS dataset's participants.tsv and sessions.tsv."""

from collections.abc import Iterator
from dataclasses import replace

from ... import storage
from ...errors import StudyError, listed
from .. import columns
from ..checks import is_result_column
from ..entities import session_of
from ..limits import TABLE_BYTES, read_within
from ..problems import Problems, reading
from ..rows import Row, grouped
from ..tables.covariates import join_covariates
from ..tables.table import Table, clean, read_table, split, text_of
from .bids_files import Dataset

_BLANK = "n/a"


def join_tables(rows: list[Row], dataset: Dataset, encoding: str | None, problems: Problems) -> None:
    """A session's cells win over its participant's, which may hold the age at the first visit."""

    def usable(table: Table) -> Table:
        # A published dataset cannot be edited, so a column with a name of the results is no error here.
        if taken := list(filter(is_result_column, table.columns)):
            problems.warn(f"{dataset.root}: {listed(taken)} left out, since the results have such a column.")
        return replace(table, columns=[name for name in table.columns if name not in taken])

    if location := _find(dataset, "participants.tsv"):
        join_covariates(rows, usable(read_table(location, encoding, problems, blank=_BLANK)), problems)
    for own, table in _sessions_tables(rows, dataset, encoding, problems):
        if not any(session_of(row.session) for row in own):
            table = _of_only_sessions(table)
        unmatched = Problems()  # a table may list other sessions than were segmented
        join_covariates(own, usable(table), unmatched, overrides=True)
        problems.warnings += unmatched.errors + unmatched.warnings


def _sessions_tables(
    rows: list[Row], dataset: Dataset, encoding: str | None, problems: Problems
) -> Iterator[tuple[list[Row], Table]]:
    """The dataset's one table and each subject's own, with the rows that they are for."""
    if location := _find(dataset, "sessions.tsv"):
        yield rows, read_table(location, encoding, problems, blank=_BLANK)
    for subject, own in grouped(rows, lambda row: row.subject).items():
        if location := _find(dataset, f"{subject}_sessions.tsv", subject):
            with problems.noting():
                yield own, _read_sessions(location, subject, encoding, problems)


def _read_sessions(location: str, subject: str, encoding: str | None, problems: Problems) -> Table:
    """Only the file's name says whose sessions they are."""
    with reading(location):
        text = text_of(read_within(TABLE_BYTES, location), location, encoding, problems)
    lines = [
        (n, list(map(clean, cells))) for n, cells in split(text, "\t", location) if "".join(cells).strip()
    ]
    names = columns.canonical(lines[0][1]) if lines else ["session"]
    if "session" not in names or len(set(names)) < len(names):
        raise StudyError(f"{location}: needs a column 'session_id', and no name twice. Correct its header.")
    rows = []
    for number, cells in lines[1:]:
        filled = {name: cell for name, cell in zip(names, cells, strict=False) if cell not in ("", _BLANK)}
        if "session" not in filled or any(cells[len(names) :]):
            raise StudyError(
                f"{location}, row {number}: give it a session, and no more cells than the header."
            )
        rows.append((number, filled | {"subject": subject}))
    site_header = lines[0][1][names.index("site")] if "site" in names else ""
    return Table(
        location, list(filter(None, dict.fromkeys(["subject", *names]))), rows, site_header=site_header
    )


def _of_only_sessions(table: Table) -> Table:
    """For scans that name no session: the rows of the subjects that have just one."""
    alone = (own[0] for own in grouped(table.rows, lambda row: row[1]["subject"]).values() if len(own) == 1)
    return replace(
        table, rows=[(n, {k: v for k, v in cells.items() if k != "session"}) for n, cells in alone]
    )


def _find(dataset: Dataset, name: str, subject: str = "") -> str | None:
    """In the dataset, or else in the one whose derivatives it is."""
    for root in filter(None, (dataset.root, dataset.root.rpartition("/derivatives/")[0])):
        if not subject or subject in dataset.names(root):
            folder = storage.join(root, subject) if subject else root
            if name in dataset.names(folder):
                return storage.join(folder, name)
    return None
