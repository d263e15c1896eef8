"""Acceptance gates that fail."""

from collections.abc import Iterator

from .. import words
from ..gates import describe, gates_of
from ..tables import AuditTables
from .finding import Finding, only


def broken_gates(audit: AuditTables) -> Iterator[Finding]:
    gates = gates_of(audit.results)
    broken = audit.gates[~audit.gates["passed"]]
    for (number, method), rows in broken.groupby(["gate", "method"], sort=False):
        gate = gates[number - 1]
        rows = rows.sort_values("value", ascending=gate.at_least is not None)
        clauses = []
        for row in rows.itertuples():
            place = f" for {words.label_name(row.label)}" if row.label and not gate.label else ""
            place += f" at {gate.per} {row.group}" if row.group else ""
            if row.reason:
                clauses.append(f"cannot be evaluated{place}, as {row.reason}")
            else:
                misses = f", counting {row.failed} failed as worst" if row.failed else ""
                clauses.append(f"is {_beside(row.value, gate.at_least, gate.at_most)}{place}{misses}")
        more = f"; and {len(clauses) - 3} more" if len(clauses) > 3 else ""
        message = (
            f"The gate '{describe(gate)}' fails{method and ' for ' + method}: it {'; '.join(clauses[:3])}"
        )
        message += more + ("" if message.endswith(("?", ".")) else ".")
        site = only(rows["group"]) if gate.per == "site" else ""
        yield Finding("gate", method, site, "", only(rows["label"]), gate.metric, message)


def _beside(value: float, *bounds: float | None) -> str:
    """A value that breaks a bound, with enough digits to show that it does."""
    near = any(bound is not None and abs(value - bound) <= 0.005 * abs(bound) for bound in bounds)
    return f"{value:.10g}" if near else words.number(value)
