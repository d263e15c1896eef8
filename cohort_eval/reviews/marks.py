"""The marks in a results folder. No run writes them, and no mark is lost to another writer."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime

from .. import storage
from ..errors import StudyError, listed
from ..results.files.text import to_csv
from ..results.model import Results
from ..results.tables import keys_of
from ..storage.updating import update
from ..study.decoding import plain
from ..study.limits import TABLE_BYTES, read_within
from ..study.problems import reading
from ..study.tables.reviews import FILE, Key, Review, ReviewTable, fingerprint


class ChangedMeanwhile(StudyError):
    """Someone else has marked the case since it was shown."""


def location_in(folder: str | None) -> str:
    assert folder is not None
    return storage.join(folder, FILE)


def read_reviews(folder: str | None) -> dict[Key, Review]:
    return _read(location_in(folder)).reviews()


def fingerprints(results: Results, keys: Sequence[Key]) -> dict[Key, str]:
    """Of those of these cases that were scored."""
    inputs = results.details["inputs"]
    inputs = inputs[inputs["subject"].isin({subject for subject, _, _ in keys})]
    digests: dict[Key, dict[str, str]] = {}
    for key, role, digest in zip(keys_of(inputs), inputs["role"], inputs["digest"], strict=True):
        digests.setdefault(key, {})[role] = digest
    return {key: fingerprint(digests[key]) for key in keys if key in digests}


def save_review(results: Results, key: Key, mark: str, note: str, seen: Review | None) -> Review:
    """Replace the review that was `seen`. That of a case without scores keeps the inputs that it had."""
    inputs = fingerprints(results, [key]).get(key, seen.inputs if seen else "")
    note = plain(note.replace("\0", ""))
    review = Review(*key, mark, note, f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}", inputs)

    def change(table: ReviewTable) -> None:
        found = table.reviews().get(key)
        if found and found != seen and (found.mark, found.note) != (mark, note):
            raise ChangedMeanwhile(
                f"{review.name} was marked elsewhere meanwhile, as '{found.mark or 'unmarked'}'"
                + (f" with the note '{found.note}'" if found.note else "")
                + ". Mark it again to replace that."
            )
        table.put(review)

    _update(location_in(results.folder), change)
    return review


@contextmanager
def marks_set_aside(folder: str) -> Iterator[list[str]]:
    """While another study's results replace those that were marked. Gives a warning, if there were marks."""
    if not storage.exists(location := location_in(folder)):
        yield []
        return
    name = f"reviews-replaced-{datetime.now(UTC):%Y%m%d-%H%M%S-%f}.csv"
    storage.move(location, aside := storage.join(folder, name))
    try:
        yield [f"The marks of the study that these results replaced are kept in {name}."]
    except BaseException:
        storage.move(aside, location)
        raise


def carry_reviews(parts: Sequence[Results], out: str) -> list[str]:
    """Give merged results the marks of their parts, and return warnings. The later of two marks counts."""
    warnings, tables, disputed = [], [], {}
    for part in parts:
        try:
            tables.append(_read(location_in(part.folder)))
        except StudyError as error:
            warnings.append(f"{error} Its marks were not merged.")

    def change(joined: ReviewTable) -> None:
        kept = joined.reviews()
        for table in tables:
            joined.columns += [name for name in table.columns if name not in joined.columns]
            for key, review in table.reviews().items():
                other = kept.get(key)
                if other is None or review.time > other.time:
                    kept[key], joined.rows[key] = review, joined.rows.get(key, {}) | table.rows[key]
                if other and (other.mark, other.note) != (review.mark, review.note):
                    disputed[key] = review.name

    if any(table.rows for table in tables):
        _update(location_in(out), change)
    if disputed:
        warnings.append(
            f"{location_in(out)}: the folders differ in their marks or notes of {listed(disputed.values())}. "
            "The latest of each was kept."
        )
    return warnings


def _read(location: str) -> ReviewTable:
    with reading(location):
        try:
            return ReviewTable.parse(read_within(TABLE_BYTES, location), location)
        except FileNotFoundError:
            return ReviewTable()


def _update(location: str, change: Callable[[ReviewTable], None]) -> None:
    def changed(content: bytes) -> bytes:
        change(table := ReviewTable.parse(content, location))
        rows = ([row.get(name, "") for name in table.columns] for row in table.rows.values())
        return to_csv(table.columns, rows).encode(errors="replace")

    update(location, changed)
