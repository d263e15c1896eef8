"""A series of images, a slice to a file."""

import os
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from .... import storage
from ....errors import listed
from ... import mask_files
from ...source import Source
from ..faults import AGAIN, Refusal
from ..voxels import colour
from .datasets import check_decodable, discreetly, frames_of, parsed, title_of
from .instances import Instance, Pixels, instances_in
from .planes import Stack, Stacked

_MOST_SUBFOLDERS = 32


def by_series(instances: Sequence[Instance]) -> dict[str, list[Instance]]:
    """The images, by their series' UID."""
    found: dict[str, list[Instance]] = {}
    for instance in instances:
        if instance.kind == "image":
            found.setdefault(min(instance.link.series, default=""), []).append(instance)
    return found


def chosen(folder: str, instances: Sequence[Instance], selector: str | None) -> list[Instance]:
    """A selector is one of the series' files, its description or its UID."""
    every = by_series(instances)
    found = [
        slices
        for uid, slices in every.items()
        if selector in (None, uid, slices[0].description)
        or any(one.path == storage.join(folder, selector or "") for one in slices)
    ]
    if len(found) == 1:
        return found[0]
    choices = listed(f"::{own[0].path[len(folder) + 1 :]} ({len(own)} slices)" for own in every.values())
    problem = f"{len(found)} of its series fit the selector" if selector else f"it holds {len(found)} series"
    raise Refusal(f"{problem}. Pick one by adding the name of one of its files: {choices}.")


def beside(path: str, uids: frozenset[str]) -> list[Instance] | None:
    """The one of these series that lies in a file's folder, or else in a folder within that."""
    folder = storage.parent(path) or "."
    inner = (storage.join(folder, name) for name in storage.list_folder(folder) if not name.startswith("."))
    for place in chain([folder], islice(filter(storage.is_folder, inner), _MOST_SUBFOLDERS)) if uids else ():
        if found := [own for uid, own in by_series(instances_in(place)).items() if uid in uids]:
            return found[0] if len(found) == 1 else None
    return None


def read(slices: Sequence[Instance]) -> Source:
    copies = {(one.uid or one.path, one.pixels): one for one in reversed(slices)}
    slices = list(copies.values())
    pixels = [_checked(one) for one in slices]
    if len({own.shape for own in pixels}) > 1:
        raise Refusal(
            "its slices differ in their number of rows or columns. Export the volume's slices alone."
        )
    grid, places, notes = _stacked(pixels)
    ordered = [(slices[index], pixels[index]) for index in np.argsort(places)]
    dtype = _dtype(pixels)

    def pieces() -> Iterator[np.ndarray]:
        for one, own in ordered:
            try:
                with discreetly():
                    check_decodable(one.syntax, own.bits)
                    dataset = parsed(storage.read_bytes(one.path))
                (stored,) = frames_of(dataset, [0])
            except Refusal as refusal:
                raise Refusal(f"the slice {os.path.basename(one.path)}: {refusal}") from None
            yield (stored * np.float64(own.slope) + own.intercept).astype(dtype)[None]

    folders = sorted({storage.parent(one.path) or "." for one in slices})
    return Source(
        folders[0],
        grid,
        dtype,
        pieces,
        files=tuple(one.path for one, _ in ordered),
        notes=notes,
        sidecars=tuple(storage.join(folder, mask_files.PLACEHOLDER) for folder in folders),  # for new slices
        link=slices[0].link,
    )


def _checked(one: Instance) -> Pixels:
    pixels, name = one.pixels, os.path.basename(one.path)
    assert pixels is not None
    if not pixels.is_whole:
        raise Refusal(f"the slice {name} is truncated. {AGAIN}")
    if pixels.is_colour:
        raise colour()
    if one.frames > 1:
        raise Refusal(
            f"{name} has {one.frames} frames ({title_of(one.sop_class)}), and only images with a file per "
            "slice are read. Export it that way, or as NIfTI."
        )
    if pixels.plane is None:
        raise Refusal(f"{name} has no position in the patient. Give a series of slices, such as CT or MR.")
    return pixels


def _stacked(pixels: Sequence[Pixels]) -> Stacked:
    first = pixels[0]
    stack = Stack([own.plane for own in pixels if own.plane], first.shape, first.step)
    if len(stack.gaps) + 1 < len(pixels):
        raise Refusal(
            f"its {len(pixels)} slices lie in only {len(stack.gaps) + 1} places, as with several phases or "
            "echoes. Export one volume alone."
        )
    stacked = stack.at_step(stack.least_gap or abs(first.step) or abs(first.thickness) or 1)
    if stacked is None:
        is_even = np.ptp(stack.gaps) < 0.01 * stack.least_gap
        cause = (
            "are shifted against each other" if is_even else f"lie at uneven steps, {stack.describe_gaps()}"
        )
        raise Refusal(f"its slices {cause}, so they form no grid. Export an evenly spaced series.")
    if lacking := stacked.grid.shape[0] - len(pixels):
        raise Refusal(
            f"{lacking} of its {stacked.grid.shape[0]} slices are missing, or its step changes: they lie "
            f"{stack.describe_gaps()} apart. Export the whole series, evenly spaced."
        )
    return stacked


def _dtype(pixels: Sequence[Pixels]) -> np.dtype:
    if any(own.slope != 1 or own.intercept % 1 for own in pixels):
        return np.dtype(np.float32)
    reach = max(2**own.bits + abs(int(own.intercept)) for own in pixels)
    return np.promote_types(np.min_scalar_type(-reach), np.int16)
