"""One case on its own, in this process unless a cluster is named."""

from typing import Any

from ..case import inputs
from ..case.image import ImageUse
from ..case.inputs import Headers
from ..errors import InputError, MissingInput
from ..pool import Pool
from ..results.outcome import Outcome
from ..study.cases import Study
from .job import Job, scratch_stores
from .scoring import score


def score_pair(study: Study, client: Any = None) -> Outcome:
    """Raises InputError if the pair cannot be scored."""
    (case,), settings = study.cases, study.settings
    with scratch_stores(settings) as stores:
        job = Job.of(settings, stores)
        if client is None and not settings.cluster.is_elsewhere:
            own, requests = job.settings_of(case), job.requests_of(case)
            headers = Headers.of(case, own, ImageUse.of(settings, requests))
            pool = Pool.threads(settings.cluster.workers)
            digests = inputs.digests(headers.sources, pool) if stores.keep else {}
            return score(case, own, requests, headers, digests, stores, pool).outcome(requests)
        from .cohort import outcomes

        ((_, outcome),) = outcomes([case], job, client)
    if outcome.status != "ok":
        raise (MissingInput if outcome.status == "missing" else InputError)(outcome.message)
    return outcome
