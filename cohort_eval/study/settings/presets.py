"""The label values of well-known tools and data sets."""

from collections.abc import Mapping
from typing import Any

from ..problems import Problems

# The ids of FreeSurferColorLUT.txt, which SynthSeg shares. Pairs are left and right.
_ASEG = {
    "csf": [
        *(4, 43, 5, 44),  # lateral and inferior lateral ventricles
        *(14, 15, 72, 24),  # third, fourth and fifth ventricles; CSF
        *(31, 63),  # choroid plexus
    ],
    "gm": [
        *(3, 42, 8, 47),  # cerebral and cerebellar cortex
        *(9, 48, 10, 49, 11, 50, 12, 51, 13, 52),  # thalamus (two ids), caudate, putamen, pallidum
        *(17, 53, 18, 54, 26, 58, 28, 60),  # hippocampus, amygdala, accumbens, ventral diencephalon
        *range(1000, 1036),  # cortical parcels of aparc+aseg
        *range(2000, 2036),
    ],
    "wm": [
        *(2, 41, 7, 46),  # cerebral and cerebellar white matter
        *(16, 85),  # brain stem, optic chiasm
        *(77, 78, 79),  # white matter hypointensities
        *range(251, 256),  # corpus callosum
    ],
}
_TUMOUR = {"whole_tumour": ["necrosis", "oedema", "enhancing"], "tumour_core": ["necrosis", "enhancing"]}

PRESETS: dict[str, dict[str, list[int]]] = {
    "fsl_fast": {"csf": [1], "gm": [2], "wm": [3]},
    "bids": {"gm": [1], "wm": [2], "csf": [3]},
    "freesurfer": _ASEG,
    "synthseg": _ASEG,
    "brats2021": {"necrosis": [1], "oedema": [2], "enhancing": [4]},
    "brats2023": {"necrosis": [1], "oedema": [2], "enhancing": [3]},
}
EMBEDDED = "embedded"  # in place of a preset: the names that the volumes hold
_GROUPS = {"brats2021": _TUMOUR, "brats2023": _TUMOUR}


def expand_study_preset(study: Mapping[str, Any]) -> dict[str, Any]:
    """Write out `labels: NAME`, with the preset's groups beside the study's own."""
    name, groups = study.get("labels"), study.get("groups") or {}
    if not isinstance(name, str) or name not in PRESETS:
        return dict(study)
    if name in _GROUPS and isinstance(groups, Mapping):
        study = {**study, "groups": {**_GROUPS[name], **groups}}
    return {**study, "labels": PRESETS[name]}


def expand_method_presets(study: Mapping[str, Any], problems: Problems) -> dict[str, Any]:
    """Write out `methods.X.labels: NAME`. A study may score only some of a preset's labels."""
    methods, labels = study.get("methods"), study.get("labels")
    if not isinstance(methods, Mapping):
        return dict(study)
    expanded = dict(methods)
    for method, settings in methods.items():
        name = settings.get("labels") if isinstance(settings, Mapping) else None
        if not isinstance(name, str) or name not in PRESETS:
            continue
        preset, ours = PRESETS[name], set(labels if isinstance(labels, Mapping) else ())
        # With names left over on both sides, one is probably another's spelling and would score as a miss.
        if not ours or (ours - preset.keys() and preset.keys() - ours):
            problems.error(
                f"methods.{method}.labels: the preset '{name}' has the labels {', '.join(preset)}. "
                "Use these names under 'labels', or write out the method's values."
            )
        expanded[method] = {**settings, "labels": {k: v for k, v in preset.items() if k in ours} or None}
    return {**study, "methods": expanded}
