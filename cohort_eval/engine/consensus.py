"""A reference from several raters: blocks give a histogram of vote patterns, and EM runs on that."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..errors import InputError
from ..kernels import boxes, mrf, staple
from ..kernels.boxes import Box
from ..kernels.counts import Counts, distinct_rows, runs
from ..labels.classes import Classes, code_type
from ..metrics import overlap
from ..study.settings.model import Settings
from ..tallies.merge import Tally
from ..volumes.align import Space
from .pool import Pool
from .scene import blocks_of


@dataclass(frozen=True, eq=False)
class Panel:
    """Raters on one grid. A voxel that any of them marks as ignored is ignored."""

    space: Space
    labels: tuple[str, ...]
    values: tuple[int, ...]  # the lowest that stands for each label
    raters: dict[str, Classes]

    @property
    def classes(self) -> int:
        return len(self.labels) + 1

    def votes(self, box: Box) -> "_Votes":
        keys, lengths = runs([rater.read(box).ravel() for rater in self.raters.values()])
        patterns, _, places = distinct_rows(keys, lengths)
        ignored = np.any(patterns == self.classes, axis=1)
        return _Votes(np.where(ignored[:, None], 0, patterns.astype(np.intp)), ignored, places, lengths, box)


@dataclass(frozen=True, eq=False)
class _Votes:
    """A box as runs of distinct patterns, so that what depends on the pattern is computed once for each."""

    patterns: np.ndarray
    ignored: np.ndarray
    places: np.ndarray
    lengths: np.ndarray
    box: Box

    def spread(self, by_pattern: np.ndarray, ignored_as: float) -> np.ndarray:
        by_pattern[self.ignored] = ignored_as
        return np.repeat(by_pattern[self.places], self.lengths).reshape(boxes.shape_of(self.box))


@dataclass(frozen=True, eq=False)
class Consensus:
    panel: Panel
    estimate: staple.Estimate
    cut: tuple[Box, np.ndarray] | None = None  # the MRF's box, and its mask as packed bits

    def hard(self, box: Box) -> np.ndarray:
        votes = self.panel.votes(box)
        winners = self.estimate.winners(votes.patterns)
        codes = votes.spread(winners.astype(code_type(self.panel.labels)), self.panel.classes)
        if self.cut is not None:
            held, bits = self.cut
            mask = np.unpackbits(bits, count=boxes.size_of(held)).reshape(boxes.shape_of(held))
            refined = np.zeros_like(codes)
            refined[boxes.within(held, box)] = mask[boxes.within(box, held)]
            return np.where(codes == self.panel.classes, codes, refined)
        return codes

    def posterior(self, code: int) -> "Posterior":
        return Posterior(self.panel, self.estimate, code)

    def mean_vote(self, code: int) -> "Posterior":
        return Posterior(self.panel, replace(self.estimate, prior=None), code)


@dataclass(frozen=True, eq=False)
class Posterior:
    panel: Panel
    estimate: staple.Estimate
    code: int

    def read(self, box: Box) -> np.ndarray:
        votes = self.panel.votes(box)
        return votes.spread(self.estimate.posterior(votes.patterns)[:, self.code], 0)


@dataclass(frozen=True, eq=False)
class Assessment:
    """A panel's consensus and the histogram behind it."""

    consensus: Consensus
    patterns: np.ndarray
    voxels: np.ndarray

    @classmethod
    def of(cls, panel: Panel, settings: Settings, pool: Pool) -> Self:
        blocks = blocks_of(panel.space.shape, settings.chunk_size, halo=False)
        table = pool.reduce(_count_votes, panel, blocks)["votes"]
        scored = np.all(table.keys != panel.classes, axis=1)
        patterns, voxels = table.keys[scored].astype(np.intp), table.counts[scored]
        if not len(voxels):
            raise InputError(f"{panel.space.name}: the raters mark every voxel with the ignore label.")
        fit = staple.Estimate.staple if settings.consensus.method == "staple" else staple.Estimate.majority
        consensus = Consensus(panel, fit(patterns, voxels, panel.classes))
        if settings.consensus.mrf is not None and panel.labels:
            consensus = _with_mrf(consensus, patterns, not scored.all(), settings, blocks, pool)
        return cls(consensus, patterns, voxels)

    def raters(self) -> Iterator[tuple[str, str, float, float]]:
        panel = self.consensus.panel
        for i, rater in enumerate(panel.raters):
            for code, label in enumerate(panel.labels, 1):
                confusion = self.consensus.estimate.confusion(i, code)
                yield rater, label, overlap.sensitivity(confusion), overlap.specificity(confusion)

    def agreement(self) -> Iterator[tuple[str, str, str, float, float]]:
        panel = self.consensus.panel
        names = list(panel.raters)
        for a, b, code, confusion in staple.pairwise(self.patterns, self.voxels, panel.classes):
            kappa = overlap.kappa(confusion) if any(confusion[:3]) else np.nan
            yield names[a], names[b], panel.labels[code - 1], overlap.dice(confusion), kappa

    @property
    def notes(self) -> list[str]:
        if self.consensus.estimate.converged:
            return []
        return ["STAPLE did not converge: the votes hardly determine the raters' rates. Try a majority vote."]


def _count_votes(panel: Panel, block: Box) -> Tally:
    return {"votes": Counts.of(*(rater.read(block) for rater in panel.raters.values()))}


def _with_mrf(
    consensus: Consensus,
    patterns: np.ndarray,
    ignores: bool,
    settings: Settings,
    blocks: list[Box],
    pool: Pool,
) -> Consensus:
    panel, eta, limits = consensus.panel, settings.consensus.mrf or 0.0, settings.limits
    if len(panel.labels) > 1:
        raise InputError(
            f"{panel.space.name}: the raters use {len(panel.labels)} labels, but a minimum cut is exact "
            "for one only. Join them, as in labels: {tumour: [1, 2, 4]}, or leave the MRF out."
        )
    corners = np.array(pool.reduce(_find_foreground, consensus, blocks).get("corners", []))
    if not len(corners):
        return consensus
    odds = consensus.estimate.log_odds(patterns)
    least_cost = 0 if ignores else -odds[odds <= 0].max(initial=-np.inf)
    positive = boxes.between(corners[:, 0].min(axis=0), corners[:, 1].max(axis=0))
    box = mrf.enclosing_box(positive, panel.space.shape, least_cost, eta)
    if boxes.size_of(box) > limits.mrf_box_voxels:
        raise _too_large(panel, boxes.size_of(box), "lie in the structure's box", "mrf_box_voxels")
    (bits,) = pool.map(_cut, [(consensus, box, eta, limits.mrf_voxels)])
    return replace(consensus, cut=(box, bits))


def _find_foreground(consensus: Consensus, block: Box) -> Tally:
    found = boxes.foreground(consensus.hard(block) == 1)
    if found is None:
        return {}
    found = boxes.shifted(found, boxes.starts(block))
    return {"corners": [(boxes.starts(found), boxes.stops(found))]}


def _cut(consensus: Consensus, box: Box, eta: float, most: int) -> np.ndarray:
    votes = consensus.panel.votes(box)
    log_odds = votes.spread(consensus.estimate.log_odds(votes.patterns), 0)
    try:
        return np.packbits(mrf.best_mask(log_odds, box, consensus.panel.space.shape, eta, most))
    except mrf.TooLarge as undecided:
        raise _too_large(consensus.panel, undecided.args[0], "are undecided", "mrf_voxels") from None


def _too_large(panel: Panel, voxels: int, what: str, limit: str) -> InputError:
    return InputError(
        f"{panel.space.name}: too large for the MRF's minimum cut, which runs on one worker: {voxels:,} "
        f"voxels {what}. Leave the MRF out, or raise limits.{limit} if the worker has the memory."
    )
