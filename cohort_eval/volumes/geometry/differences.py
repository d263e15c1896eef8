"""What sets two grids apart, in words."""

from collections.abc import Iterator

import numpy as np

from .grid import Grid

_NEGLIGIBLE = 0.01  # of a voxel, anywhere in the volume


def differences(grid: Grid, target: Grid) -> str:
    """Only what differs, and with enough digits to show it."""
    own, theirs = grid.shown(), target.shown()
    found = (
        [f"{_times(own.shape)} voxels against {_times(theirs.shape)}"] if own.shape != theirs.shape else []
    )
    least = _NEGLIGIBLE * theirs.spacing.min()
    if "nothing" not in (own.known, theirs.known) and _reach(own.spacing - theirs.spacing, own) > least:
        first, second = _told_apart(own.spacing, theirs.spacing)
        found.append(f"voxels of {'×'.join(first)} mm against {'×'.join(second)} mm")
    if own.known == theirs.known == "orientation":
        found += _of_places(own, theirs, least)
    else:
        found += _without_orientation(own, theirs)
    return "; ".join(found) or f"{grid.describe()} against {target.describe()}"


def _of_places(own: Grid, theirs: Grid, least: float) -> Iterator[str]:
    if own.axis_codes != theirs.axis_codes:
        yield f"axes {own.axis_codes} against {theirs.axis_codes}"
    first, second = ((grid.affine[:3, :3] / grid.spacing).T for grid in (own, theirs))
    nearest = second[np.abs(first @ second.T).argmax(axis=1)]
    sines = np.linalg.norm(np.cross(first, nearest), axis=1).clip(max=1)
    if _reach(sines * own.spacing, own) > least:
        yield f"axes turned by {np.degrees(np.arcsin(sines[own.long_axes].max())):.3g}°"
    if np.abs(own.affine[:3, 3] - theirs.affine[:3, 3]).max() > least:
        here, there = map(", ".join, _told_apart(own.affine[:3, 3], theirs.affine[:3, 3]))
        yield f"origin ({here}) against ({there})"


def _without_orientation(own: Grid, theirs: Grid) -> Iterator[str]:
    if (own.known == "orientation") != (theirs.known == "orientation"):
        yield f"{own.axis_codes or 'no orientation'} against {theirs.axis_codes or 'no orientation'}"
    if own.axis_names != theirs.axis_names:
        yield f"axes {own.axis_names or 'without names'} against {theirs.axis_names or 'axes without names'}"
    yield from own.disputes(theirs)
    if sum(axis.is_reversed for axis in own.axes) != sum(axis.is_reversed for axis in theirs.axes):
        yield "an axis runs the other way"
    starts = [np.array([axis.origin or 0 for axis in grid.axes], float) for grid in (own, theirs)]
    if np.abs(starts[0] - starts[1]).max() > _NEGLIGIBLE:
        here, there = (
            f"({', '.join(start)})" if grid.has_origin else "no stated origin"
            for grid, start in zip((own, theirs), _told_apart(*starts), strict=True)
        )
        yield (
            f"starting at voxel {here} against {there}" if own.has_origin else f"{here} against voxel {there}"
        )


def _reach(steps: np.ndarray, grid: Grid) -> float:
    """What an error in each step along an axis adds up to."""
    return float(np.abs(steps * (np.array(grid.shape) - 1)).max())


def _told_apart(first: np.ndarray, second: np.ndarray) -> tuple[list[str], list[str]]:
    """With two digits of their largest difference, and no fewer than six in all."""
    gap, size = np.abs(first - second).max(), np.abs([first, second]).max()
    digits = int(np.clip(np.ceil(np.log10(size / gap)) + 2, 6, 15))
    return [f"{x + 0.0:.{digits}g}" for x in first], [f"{x + 0.0:.{digits}g}" for x in second]


def _times(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))
