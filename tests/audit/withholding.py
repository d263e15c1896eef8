"""Results as if only some subjects had a reference, for the tests and the benchmark of the estimates."""

from dataclasses import replace

from cohort_eval.audit.model import Audit

_OF_PREDICTIONS = ("measures", "method_agreement", "further_comparisons", "voxel_sizes", "inputs")


def withheld(results, subjects, **covariates):
    """The audit with the references of these subjects alone. A covariate maps subjects to values."""
    cases = results.cases.assign(**{name: results.cases["subject"].map(v) for name, v in covariates.items()})
    hidden = ~cases["subject"].isin(subjects)
    cases.loc[hidden & (cases["status"] == "ok"), "status"] = "unreferenced"
    cases.loc[hidden & cases["status"].isin(["missing", "failed"]), "fault"] = "both"

    def kept(table):
        return table[table["subject"].isin(subjects)] if len(table) else table

    details = {
        name: table if name in _OF_PREDICTIONS else kept(table) for name, table in results.details.items()
    }
    return Audit(replace(results, cases=cases, metrics=kept(results.metrics), details=details))
