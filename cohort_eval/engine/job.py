"""The task that a worker runs for a case."""

import logging
import socket
from dataclasses import dataclass, field

import cohort_eval

from .. import storage, version
from ..errors import CohortEvalError, InputError, RunError
from ..results.outcome import Outcome
from ..study.cases import Case
from ..study.settings.model import Settings
from ..volumes import identity
from ..volumes.convert import fits_in_memory
from ..volumes.library import Library
from . import inputs
from .case import score
from .inputs import Headers
from .pool import Pool
from .records import Records

logger = logging.getLogger(__name__)


def _version() -> str:
    return f"{cohort_eval.__version__} (computation {version.COMPUTATION})"


@dataclass(frozen=True)
class Job:
    """What all the cases of a run share."""

    settings: Settings
    library: Library
    records: Records | None = None
    force: bool = False
    marker_path: str | None = None  # a file that every worker must see
    version: str = field(default_factory=_version)


def score_case(job: Job, case: Case, spread: Pool | None = None) -> Outcome | None:
    """Score a case here. One too large for that gives None, unless there is a pool to spread it over."""
    _check_worker(job)
    try:
        with storage.write_errors_explained(job.library.folder):
            headers = Headers.of(case, job.settings)
            if spread is None and not all(map(fits_in_memory, headers.sources.values())):
                return None
            return _reuse_or_score(job, case, headers, spread or Pool())
    except InputError as error:
        return Outcome.of_error(error)
    except MemoryError:
        return Outcome(
            "failed", [f"{describe(case)}: out of memory. Lower chunk_size, or give workers more."]
        )
    except Exception as error:
        if isinstance(error, CohortEvalError) or type(error).__module__.startswith(
            ("distributed", "concurrent")
        ):
            raise
        logger.debug("Scoring %s failed", case.name, exc_info=True)
        reason = f"unexpected {type(error).__name__}: {error}. `compare --debug` on these files shows where."
        return Outcome("failed", [f"{describe(case)}: {reason}"])


def describe(case: Case) -> str:
    """The file that a message about a whole case should name."""
    files = [case.prediction, *case.probabilities.values()]
    return next((file for file in files if isinstance(file, str)), case.name)


def _reuse_or_score(job: Job, case: Case, headers: Headers, pool: Pool) -> Outcome:
    stamp, settled = identity.stamp(headers.files)
    digests = inputs.digests(headers.sources, pool) if job.library.keep else {}
    outcome = job.records.if_same_content(case, digests) if job.records and not job.force else None
    outcome = outcome or score(case, job.settings, headers, digests, job.library, pool)
    if identity.stamp(headers.files)[0] != stamp:
        for *_, store in outcome.details["inputs"]:  # named after content that they may not hold
            if storage.parent(store) == job.library.folder:
                job.library.discard(store)
        raise InputError(
            f"{describe(case)}: an input changed while it was read. Run again once it is complete."
        )
    if job.records:
        return job.records.commit(case, outcome, digests, headers.files, stamp if settled else None)
    return outcome


def _check_worker(job: Job) -> None:
    if job.version != _version():
        raise RunError(
            f"The worker on {socket.gethostname()} runs cohort-eval {_version()}, but this is {job.version}. "
            "Install one version everywhere."
        )
    if job.marker_path and not storage.exists(job.marker_path):
        raise unseen(storage.parent(job.marker_path))


def unseen(what: str) -> RunError:
    return RunError(
        f"A worker cannot see {what}, though this machine can. Workers need the inputs and the output folder "
        "at the same paths: use a shared file system or object storage."
    )
