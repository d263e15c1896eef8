"""Scoring one case, from its files to its outcome."""

import math

import numpy as np

from .. import storage
from ..errors import DamagedStore
from ..results.outcome import Outcome
from ..study.cases import Case
from ..study.settings.model import Settings
from ..volumes.library import Library
from . import inputs, rounds
from .inputs import Headers
from .pool import Pool
from .remarks import remarks
from .scoring import Scorer
from .staging import Stage


def metrics_of(case: Case, settings: Settings) -> list[str]:
    return settings.selected_metrics(soft=bool(case.probabilities))


def stage(
    case: Case, settings: Settings, headers: Headers, digests: dict[str, str], library: Library, pool: Pool
) -> Stage:
    volumes = inputs.load(case, headers.sources, digests, settings, library, pool)
    return Stage(case, settings, headers.space, volumes, digests, library, pool)


def score(
    case: Case, settings: Settings, headers: Headers, digests: dict[str, str], library: Library, pool: Pool
) -> Outcome:
    """Raises InputError if the case cannot be scored. A damaged store of the library's is rebuilt."""
    rebuilt: set[str] = set()
    while True:
        try:
            return _outcome(stage(case, settings, headers, digests, library, pool), headers, digests, pool)
        except DamagedStore as damage:
            location = damage.args[1]
            given = [source.name for source in headers.sources.values()]
            if location in (*rebuilt, *given) or storage.parent(location) != library.folder:
                raise
            rebuilt.add(location)
            library.discard(location)


def _outcome(staged: Stage, headers: Headers, digests: dict[str, str], pool: Pool) -> Outcome:
    metrics = metrics_of(staged.case, staged.settings)
    scene = staged.scene(metrics)
    tallies = rounds.tally(scene, pool)
    scorer = Scorer(scene, tallies)
    rows, details = scorer.rows(), scorer.details()
    if staged.assessment:
        details |= {
            "raters": list(staged.assessment.raters()),
            "agreement": list(staged.assessment.agreement()),
        }
    details["inputs"] = [
        (role, volume.name if role in headers.sources else "", digests.get(role, ""), volume.store or "")
        for role, volume in staged.volumes.items()
    ]
    values = [[row.get(name, math.nan) for name in metrics] for row in rows.values()]
    return Outcome(
        "ok",
        list(dict.fromkeys([*headers.notes, *staged.notes, *remarks(scene, tallies)])),
        "voxel" if scene.space.grid.known == "nothing" else "mm",
        metrics,
        list(rows),
        np.array(values, np.float64).reshape(len(rows), len(metrics)),
        details,
    )
