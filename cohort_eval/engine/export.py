"""A consensus of raters, written as NIfTI."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import numpy as np

from ..errors import StudyError
from ..study.cases import Case
from ..study.settings.model import Settings
from ..volumes.nifti_writer import write_nifti
from ..volumes.values import narrowest
from . import inputs
from .case import stage
from .consensus import Assessment
from .inputs import Headers
from .pair import name_of, scratch_library
from .pool import Pool
from .staging import slabs


def write_consensus(
    files: list[str], settings: Settings, out: str, posterior: str | None
) -> tuple[list[tuple[str, str, float, float]], list[str]]:
    """Returns each rater's sensitivity and specificity by label, and notes for the user."""
    _check_targets(files, [out, *filter(None, [posterior])])
    names = [name_of(file, "") for file in files]
    if len(set(names)) < len(names):
        names = [f"{i} {file}" if files.count(file) > 1 else file for i, file in enumerate(files, 1)]
    with assessed(dict(zip(names, files, strict=True)), settings) as (assessment, notes):
        consensus, space = assessment.consensus, assessment.consensus.panel.space
        values = [0, *consensus.panel.values, settings.ignore_label or 0]
        table = np.array(values, narrowest(min(values), max(values)))
        hard = slabs(space, lambda box: table[consensus.hard(box)], table.dtype.type)
        write_nifti(out, space.grid, table.dtype, 1, hard)
        if posterior:
            codes = [1] if consensus.panel.classes == 2 else range(consensus.panel.classes)
            frames = (slabs(space, consensus.posterior(code).read, np.float32) for code in codes)
            write_nifti(posterior, space.grid, np.dtype(np.float32), len(codes), chain.from_iterable(frames))
    return list(assessment.raters()), notes


@contextmanager
def assessed(raters: dict[str, Any], settings: Settings) -> Iterator[tuple[Assessment, list[str]]]:
    """The raters' consensus, which can be read while the context lasts, and notes for the user."""
    case = Case("consensus", raters=raters)
    headers, pool = Headers.of(case, settings), Pool.threads(settings.cluster.workers)
    with scratch_library(settings) as library:
        digests = inputs.digests(headers.sources, pool) if library.keep else {}
        staged = stage(case, settings, headers, digests, library, pool)
        assert staged.assessment is not None
        yield staged.assessment, list(dict.fromkeys([*headers.notes, *staged.notes]))


def _check_targets(files: list[str], targets: list[str]) -> None:
    taken = {os.path.realpath(file) for file in files}
    for target in targets:
        if not target.endswith((".nii", ".nii.gz")):
            raise StudyError(
                f"{target}: the consensus is written as NIfTI, so end its name in .nii or .nii.gz."
            )
        if os.path.realpath(target) in taken:
            raise StudyError(f"{target}: would overwrite an input or the other output. Choose another name.")
        taken.add(os.path.realpath(target))
