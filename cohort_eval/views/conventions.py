"""The methods paragraph: the conventions behind these results, in words fit for a paper."""

from ..audit import words
from ..audit.bootstrap import FEWEST_SUBJECTS
from ..audit.model import Audit
from ..families.registry import FAMILIES, METRICS
from ..results.tables import request_of
from ..version import __version__


def conventions(audit: Audit) -> list[str]:
    return [" ".join(sentences) for sentences in (_scoring(audit), _statistics(audit))]


def _scoring(audit: Audit) -> list[str]:
    study, metrics = audit.results.study, audit.metrics
    families = {METRICS[name].family for name in metrics}
    scorings = set(audit.scores.series["scoring"].unique())
    version = (audit.results.provenance.get("versions") or {}).get("cohort-eval", __version__)
    sentences = [f"Segmentations were scored with cohort-eval {version}, voxel against voxel unless stated."]
    if study.get("resample"):
        sentences.append("Volumes on another grid were resampled to the reference's by nearest neighbour.")
    if study.get("ignore_label") is not None:
        sentences.append(f"Voxels with the reference value {study['ignore_label']} were ignored.")
    if audit.has("agreement"):
        consensus = study["consensus"]
        rule = "STAPLE consensus" if consensus["method"] == "staple" else "majority vote"
        field = f", smoothed by a Markov random field (η = {consensus['mrf']:g})" if consensus["mrf"] else ""
        sentences.append(f"Where there were several raters, the reference is their {rule}{field}.")
    if "pvee" in scorings:
        stand_in = study["pvee"]["background_as"]
        sentences.append(
            "Under PVEE a predicted label is correct if the reference has it there or at a face neighbour"
            f"{f', and background also matches {stand_in}' if stand_in else ''}."
        )
    for family in (family for family in FAMILIES.values() if family.name in families):
        sentences += family.conventions(
            request_of(audit.results, family.name), words.physical_unit(audit.results)
        )
    if "fuzzy" in scorings:
        floor = study["fuzzy"]["floor"]
        sentences.append(f"Fuzzy scores compare memberships, with those at or under {floor:g} taken as 0.")
    return sentences


def _statistics(audit: Audit) -> list[str]:
    settings, cases = audit.settings, audit.scores.cases
    sentences = [
        "A case that is missing or failed, and a label with no value because one volume lacks it, count as "
        "worst in medians, quartiles and ranks. Means and SDs are over finite values and stand beside the "
        "number of failures. A label in neither volume is left out.",
        "Intervals are 95% percentile bootstrap intervals, widened for small samples, from "
        f"{settings.resamples:,} resamples of subjects{' within sites' if audit.site else ''} "
        f"(seed {settings.seed}); none is given for fewer than {FEWEST_SUBJECTS} subjects.",
    ]
    if "session" in cases:
        sentences.append("A subject's sessions are resampled together and count once in tests.")
    if len(audit.ranking):
        sentences.append(
            f"Methods are ranked on each scan by {words.joined(audit.judged_metrics)}, then by mean rank, "
            "and compared by Wilcoxon's signed-rank test with Holm's correction."
        )
    if len(audit.sites):
        sentences.append(
            "Each site is compared with the rest by the Mann–Whitney test with Holm's correction; the effect "
            "is the rank-biserial correlation, negative where the site does worse."
        )
    if len(audit.volumes):
        sentences.append("Volume agreement is given as Bland–Altman bias and 95% limits, and ICC(2,1).")
    return sentences
