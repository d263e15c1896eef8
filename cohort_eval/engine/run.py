"""A whole study, from its cases to its results."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any

from .. import storage
from ..results.assembly.assemble import assemble
from ..results.assembly.comparisons import stored_outcomes
from ..results.merging.exclusion import MARKED
from ..results.merging.shards import shard_provenance
from ..results.model import Results
from ..results.outcome import Outcome
from ..reviews.changed_scans import stale_exclusions
from ..reviews.exclusions import study_with_marks
from ..reviews.marks import marks_set_aside
from ..sizes import SIZES, Sizes
from ..study.cases import Case, Study
from ..study.comparisons import comparisons
from ..study.shards import Shard
from ..volumes.store.cache import StoreCache
from .job import Job, WorkerNeeds, scratch_stores
from .replacement import check_replacement
from .resume import records
from .resume.folder import MARKER, UNFINISHED, claimed
from .resume.store_users import StoreUser, store_names
from .workers.feeding import Say, outcomes

logger = logging.getLogger(__name__)


@contextmanager
def evaluated(
    study: Study,
    out: str | None,
    *,
    client: Any = None,
    processes: bool = False,
    force: bool = False,
    overwrite: bool = False,
    shard: Shard | None = None,
    report: Callable[[Case, Outcome], None] = lambda case, outcome: None,
    say: Say = logger.info,
    sizes: Sizes = SIZES,
) -> Iterator[Results]:
    """The results. The folder stays locked while the context lasts, for the caller to publish them there."""
    settings, is_unrelated, used_stores = study.settings, False, set[str]()
    with ExitStack() as stack:
        if out is None:
            job = Job.of(settings, stack.enter_context(scratch_stores(settings, sizes)))
        else:
            stack.enter_context(storage.write_errors_explained(out))
            lease = stack.enter_context(claimed(out))
            is_unrelated = check_replacement(out, study, shard, overwrite)
            if not is_unrelated:
                study = study_with_marks(study, out)
            job = replace(_job_in(out, study, force, sizes), lease=lease)
            storage.write_bytes(storage.join(out, UNFINISHED), b"")
            used_stores = stack.enter_context(StoreUser(job.stores.folder, out).running())
        cases = shard.cases(study.cases) if shard else study.cases
        due = comparisons(cases, settings)
        with closing(outcomes(due, job, client, processes, say)) as arriving:
            scratch = None if out is None or storage.is_remote(out) else out  # a node's /tmp may be memory
            done = _reported(stored_outcomes(arriving, due), report)
            results = replace(assemble(study, done, scratch), folder=out)
        for name in ("inputs", "rater_stores"):
            used_stores |= store_names(results.details[name]["store"].unique())
        results.provenance.update(shard_provenance(study, shard) if shard else {})
        results.provenance["warnings"] += stale_exclusions(study, cases, None if is_unrelated else out)
        if marked := sorted({case.scan for case in cases}.intersection(study.marked)):
            results.provenance[MARKED] = list(map(list, marked))
        if out and is_unrelated:
            results.provenance["warnings"] += stack.enter_context(marks_set_aside(out))
        yield results
        if out:
            storage.remove(storage.join(out, UNFINISHED))


def _job_in(out: str, study: Study, force: bool, sizes: Sizes) -> Job:
    settings, limits = study.settings, study.settings.limits
    if not storage.is_remote(out):
        storage.remove_staged(storage.join(out, records.FOLDER))
    stores = StoreCache(settings.volumes or storage.join(out, "volumes"), limits.voxels, limits.labels, sizes)
    return Job.of(
        settings,
        stores,
        records=records.Records(out),
        force=force,
        needs=WorkerNeeds(storage.join(out, MARKER)),
    )


def _reported(
    arriving: Iterable[tuple[Case, Outcome]], report: Callable[[Case, Outcome], None]
) -> Iterator[tuple[Case, Outcome]]:
    for case, outcome in arriving:
        if case.is_expected:
            report(case, outcome)
        yield case, outcome
