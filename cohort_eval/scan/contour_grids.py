"""Giving contours and DICOM frames their grid from the other volumes of their case."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import product

from ..errors import InputError
from ..study.cases import IMAGE, Role
from ..volumes.geometry.lattice import by_place
from ..volumes.source import Scan, Source, Unplaced

_LENDERS = ("image", "reference", "reference_probability", "rater", "prediction", "probability", "mask")
_SHOWN_DIGITS = 6  # of a UID: enough to find it in a viewer, and too few to identify a patient


def placed(opened: Mapping[Role, Source | Unplaced | InputError]) -> dict[Role, Source | InputError]:
    """Each takes the first grid that suits it, or else finds one by itself."""
    if isinstance(image := opened.get(IMAGE), Unplaced) and image.parts:
        part = suiting_part(image, (own for role, own in opened.items() if role != IMAGE))
        opened = {**opened, IMAGE: _on_first(image, [part] if part else [])}
    done = {role: own for role, own in opened.items() if not isinstance(own, Unplaced)}
    waiting = sorted(
        ((r, own) for r, own in opened.items() if isinstance(own, Unplaced)), key=lambda w: w[1].turn
    )
    for role, unplaced in waiting:
        done[role] = _on_first(unplaced, _scans(done))
    for role, unplaced in waiting:  # a later one may have found its series
        if isinstance(error := done[role], InputError):
            if scans := _scans(done):
                done[role] = _on_first(unplaced, scans)
            elif role != IMAGE and isinstance(cause := done.get(IMAGE), InputError):
                done[role] = type(error)(f"{error} The image that is given is of no use: {cause}")
    return {role: done[role] for role in opened}


def suiting_part(image: Source | Unplaced, others: Iterable[Source | Unplaced | InputError]) -> Scan | None:
    """The evenly spaced part of an uneven series that holds all the contours and frames, if there is one."""
    waiting = [own for own in others if isinstance(own, Unplaced)]
    for part in image.parts if isinstance(image, Unplaced) else ():
        with suppress(InputError):
            if [own.on(part) for own in waiting]:
                return part
    return None


def frame_problems(sources: Iterable[Source]) -> Iterator[InputError]:
    """Positions in two frames of reference have nothing to do with each other.

    A series that both name, or a lattice that both state, shows that only an anonymiser has parted them.
    """
    apart = sorted((own for own in sources if own.link.frames), key=lambda own: not own.link.is_series)
    tied = [apart.pop(0)] if apart else []
    for source in tied:  # which grows
        tied += [own for own in apart if own not in tied and _are_tied(own, source)]
    for source in (own for own in apart if own not in tied):
        ours, theirs = (min(own.link.frames)[-_SHOWN_DIGITS:] for own in (source, tied[0]))
        yield InputError(
            f"{source.name}: lies in the frame of reference …{ours}, and {tied[0].name} in another, "
            f"…{theirs} (FrameOfReferenceUID). If it was drawn on another scan, register it to this one and "
            "export it again. If both are of one scan and anonymising changed the UIDs, set "
            "frame_of_reference: ignore."
        )


def _are_tied(first: Source, second: Source) -> bool:
    if first.link.frames & second.link.frames or first.link.series & second.link.series:
        return True
    fit = None if first.link.is_outline or second.link.is_outline else by_place(first.grid, second.grid)
    return bool(fit and fit.is_lossless)


def link_notes(sources: Mapping[Role, Source]) -> Iterator[str]:
    """Anonymisers break these links, so one mismatch proves nothing."""
    linked = [source for source in sources.values() if source.link.series or source.link.frames]
    for first, source in product(linked[:1], linked[1:]):
        if _differ(source.link.series, first.link.series):
            yield f"{source.name}: belongs to another series than {first.name}. Check that it is one scan."
        elif _differ(source.link.frames, first.link.frames):
            yield (
                f"{source.name}: states another frame of reference than {first.name}. Anonymising can cause "
                "that, but check that both are of one scan."
            )


def _differ(first: frozenset[str], second: frozenset[str]) -> bool:
    return bool(first and second and first.isdisjoint(second))


def _scans(done: Mapping[Role, Source | InputError]) -> list[Scan]:
    ranked = (own for kind in _LENDERS for role, own in done.items() if role.kind == kind)
    sources = (own for own in ranked if isinstance(own, Source))
    return [Scan.of(own) for own in sources if own.grid.known == "orientation" and not own.grid.is_empty]


def _on_first(unplaced: Unplaced, scans: list[Scan]) -> Source | InputError:
    errors = []
    for scan in (*scans, None):
        try:
            return unplaced.on(scan)
        except InputError as error:
            errors.append(error)
    return errors[0]
