"""What a scene's tallies show that its user should know."""

from collections.abc import Iterator

from ..labels.layers import LABELS
from ..metrics.probabilistic import Scores
from ..study.settings.model import WHOLE
from ..tallies.merge import Tally
from .scene import Scene
from .soft import soft_targets

_FAINT_SHARE = 0.1


def remarks(scene: Scene, tallies: Tally) -> Iterator[str]:
    yield from _on_regions(scene, tallies)
    if scene.image and "intensity" in scene.needs:
        yield from _on_intensities(scene, tallies, scene.image.volume.name)
    for name, _ in soft_targets(scene):
        yield from _on_maps(scene, tallies, name)


def _on_regions(scene: Scene, tallies: Tally) -> Iterator[str]:
    whole = tallies["table", "strict", WHOLE, LABELS].total
    for name, region in scene.settings.regions.items():
        mask = scene.masks[region.mask].volume
        if tallies["table", "strict", name, LABELS].total == (0 if region.include else whole):
            effect = "is empty" if region.include else "leaves nothing out"
            yield f"{mask.name}: marks no scored voxel for the region '{name}', which therefore {effect}."


def _on_intensities(scene: Scene, tallies: Tally, image: str) -> Iterator[str]:
    if count := tallies["not finite"]:
        yield (
            f"{image}: {count:,} labelled voxels have a NaN or infinite intensity. They are left out of the "
            "class curves, and a wrong one weighs spatial.intensity_penalty."
        )
    peak = scene.settings.spatial.intensity_curve == "peak"
    effect = (
        "its curve is 1 at that intensity and 0 elsewhere" if peak else "it has no density and is left out"
    )
    for region in scene.regions:
        for name, layer, code in scene.layers.targets():
            moments = tallies["intensity", region, layer]
            if moments.n[code] and not moments.deviation[code]:
                yield f"{image}: has zero variance under {_place(name, region)}, so {effect}."


def _on_maps(scene: Scene, tallies: Tally, name: str) -> Iterator[str]:
    sums = tallies.get(("fuzzy", WHOLE, name))
    if sums is not None and sums[-1] > _FAINT_SHARE * sums[0]:
        yield (
            f"{sums[-1] / sums[0]:.0%} of the fuzzy tp of '{name}' comes from voxels where both maps are "
            "faint but not 0, which is likely background. Set fuzzy.floor (0.05, say)."
        )
    for region in scene.regions:
        if ("moments", region, name) in tallies and any(
            m.startswith(("beta", "best")) for m in scene.metrics
        ):
            scores = Scores(tallies["histogram", region, name], tallies["moments", region, name])
            if scores.has_foreground and (reason := scores.why_no_beta(0) or scores.why_no_beta(1)):
                yield f"No beta mixture fits {_place(name, region)}, because {reason}."


def _place(name: str, region: str) -> str:
    return f"'{name}'" if region == WHOLE else f"'{name}' in region '{region}'"
