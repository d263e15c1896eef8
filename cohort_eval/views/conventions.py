"""The methods paragraph: the conventions behind these results, in words fit for a paper."""

from ..audit import words
from ..audit.misses import lacks_reference
from ..audit.model import Audit
from ..audit.sites import adjusted_for
from ..audit.statistics.bootstrap import FEWEST_FOR_UNBOUNDED_MEAN, FEWEST_SUBJECTS
from ..audit.statistics.differences import MORE_MISSES, MOST_MISSES
from ..audit.statistics.minorities import LARGE
from ..families.catalogue.registry import FAMILIES, METRICS
from ..results.tables import request_of
from ..version import __version__
from . import coverage, overview, thresholds, verdict

_EXTENTS = {
    "union": "Where extents differed, their union was scored, with background beyond each volume.",
    "reference": "Where extents differed, only the reference's extent was scored.",
}


def conventions(audit: Audit, *, lists_reasons: bool = True) -> list[str]:
    if coverage.sentence(audit) and not coverage.scans(audit).referenced:
        opening = (
            f"Segmentations were measured with cohort-eval {_version(audit)}. {coverage.sentence(audit)}"
        )
        sentences = thresholds.conventions(audit.results.settings, audit.names)
        return [" ".join([opening, *sentences, *_left_out(audit, lists_reasons)])]
    return [" ".join(sentences) for sentences in (_scoring(audit), _statistics(audit, lists_reasons))]


def _version(audit: Audit) -> str:
    return (audit.results.provenance.get("versions") or {}).get("cohort-eval", __version__)


def _left_out(audit: Audit, lists_reasons: bool) -> list[str]:
    sentences = []
    if excluded := len(overview.excluded(audit)):
        sentences.append(
            f"{words.plural(excluded, 'scan')} {'was' if excluded == 1 else 'were'} excluded from every "
            f"statistic, for all methods alike{', for the reasons listed' if lists_reasons else ''}."
        )
    cases = audit.results.cases
    for method, n in cases.loc[cases["status"] == "not_run", "method"].value_counts(sort=False).items():
        name, scans = audit.names[str(method)], words.plural(n, "scan")
        sentences.append(f"{name} was not run on {scans}, which is not held against it.")
    return sentences


def _scoring(audit: Audit) -> list[str]:
    settings, metrics = audit.results.settings, audit.metrics
    families = {METRICS[name].family for name in metrics}
    scorings = set(audit.scores.series["scoring"].unique())
    version = _version(audit)
    sentences = [f"Segmentations were scored with cohort-eval {version}, voxel against voxel unless stated."]
    if settings.resample:
        sentences.append("Volumes on another grid were resampled to the reference's by nearest neighbour.")
    if settings.pair_by == "index":
        sentences.append("Volumes of equal shape were paired by voxel index, whatever their headers said.")
    if settings.extent:
        sentences.append(_EXTENTS[settings.extent])
    sentences += thresholds.conventions(settings, audit.names)
    if settings.round_labels:
        sentences.append("Partial-volume labels were rounded to the nearest whole number, halves upwards.")
    if ignored := " or ".join(map(str, settings.ignored_values)):
        sentences.append(f"Voxels with the reference value {ignored} were ignored.")
    if audit.has("agreement"):
        sentences.append(_raters(audit))
    if "pvee" in scorings:
        stand_in = settings.pvee.background_as
        sentences.append(
            "Under PVEE a predicted label is correct if the reference has it there or at a face neighbour"
            f"{f', and background also matches {stand_in}' if stand_in else ''}."
        )
    for family in (family for family in FAMILIES.values() if family.name in families):
        sentences += family.conventions(
            request_of(audit.results, family.name), words.physical_unit(audit.results)
        )
    if "fuzzy" in scorings:
        floor = settings.fuzzy.floor
        sentences.append(f"Fuzzy scores compare memberships, with those at or under {floor:g} taken as 0.")
    return sentences


def _statistics(audit: Audit, lists_reasons: bool) -> list[str]:
    settings, cases = audit.settings, audit.scores.cases
    sentences = [
        "A case that is missing or failed, and a label with no value because the prediction lacks it, count "
        "as worst in medians, quartiles and ranks. Means and SDs are over finite values and stand beside the "
        "number of failures. Overlap and distances are over the scans whose reference has the label, and a "
        "prediction of it in any other scan is counted as a false alarm.",
    ]
    if scope := coverage.sentence(audit):
        sentences.append(scope)
    if lacks_reference(audit.results.cases).any():
        sentences.append("Scans without a usable reference are left out, for all methods alike.")
    if audit.scores.trait("by_objects").any():
        sentences.append(
            "A scan whose reference has no object is left out of the object scores that it leaves undefined, "
            "such as recall; its false positives count in the others and in pooled detection."
        )
    if settings.penalty_mm is not None:
        unit = "voxels" if words.physical_unit(audit.results) == "voxels" else "mm"
        penalty = f"{settings.penalty_mm:g} {unit}"
        sentences.append(f"In the means and SDs of distances, however, each failure counts as {penalty}.")
    sentences.append(
        "Intervals are 95% percentile bootstrap intervals, widened for small samples, from "
        f"{settings.resamples:,} resamples of subjects{' within sites' if audit.site else ''} "
        f"(seed {settings.seed}); none is given for fewer than {FEWEST_SUBJECTS} subjects. A mean's is "
        "also widened for unseen failures by one more subject at each end of the metric's range; if that "
        f"range has no end, it takes {FEWEST_FOR_UNBOUNDED_MEAN} subjects."
    )
    sentences += _left_out(audit, lists_reasons)
    if "session" in cases:
        sentences.append("A subject's sessions are resampled together and count once in tests.")
    sentences += _verdict(audit)
    if len(audit.ranking):
        sentences.append(
            f"Methods are ranked on each scan by {words.joined(audit.judged_metrics)}, then by mean rank, "
            "and compared on single labels by Wilcoxon's signed-rank test with Holm's correction."
        )
    if len(audit.sites):
        sentences.append(
            "Each site is compared with the rest by the Mann–Whitney test with Holm's correction; the effect "
            "is the rank-biserial correlation, negative where the site does worse."
        )
    if audit.sites["p_adjusted"].count():
        names = adjusted_for(audit.results, audit.settings)
        sentences.append(
            f"Sites are also compared after adjusting for {words.joined(names, len(names))}, by analysis of "
            "covariance on ranks with natural cubic splines of numeric covariates and the same correction."
        )
    if len(audit.volumes):
        sentences.append(
            "Volume agreement is given over the scored cases as Bland–Altman bias and 95% limits, the "
            "geometric mean of the volume ratios, and ICC(2,1)."
        )
    return sentences


def _verdict(audit: Audit) -> list[str]:
    if not (found := audit.verdict).pairs:
        return []
    margins = dict.fromkeys(
        f"{difference.margin:.3g} in {words.metric_title(audit.results, difference.metric)}"
        for pair in found.pairs
        for difference in pair.differences
    )
    return [
        "For the verdict, each pair of methods is compared by the median over subjects of their difference, "
        f"averaged over labels but not their groups, with a distribution-free "
        f"{verdict.level(found)} interval.",
        "A method is better if that interval lies beyond the margin in its favour for one metric and against "
        "it for none, and two are equivalent if every interval lies within the margin "
        f"({words.joined(margins)}).",
        f"Equivalence also takes no sign of a loss at one site, on average, or of over {LARGE} margins in a "
        "minority of subjects; where a sign test proves such a loss in a method that is equivalent in "
        "the median, it is worse. False alarms count as one more metric, by McNemar's exact test.",
        f"Neither better nor equivalent is said of a method that misses over {MOST_MISSES:.0%} of the scans, "
        f"or more than the other by over {MORE_MISSES:.0%} of them and more than one.",
    ]


def _raters(audit: Audit) -> str:
    consensus = audit.results.settings.consensus
    rule = "STAPLE consensus" if consensus.method == "staple" else "majority vote"
    rule += f", smoothed by a Markov random field (η = {consensus.mrf:g})" if consensus.mrf else ""
    inputs, rated = audit.detail("inputs"), audit.detail("agreement")["case"]
    given = inputs["case"][(inputs["role"] == "reference") & (inputs["source"].fillna("") != "")]
    if rated.isin(given).all():
        return (
            f"The reference was given; the raters were only compared with each other and with their {rule}."
        )
    unless = " and no reference was given" if rated.isin(given).any() else ""
    return f"Where there were several raters{unless}, the reference is their {rule}."
