"""Covariates: their types, and joining them from a second table."""

import math
import re
from collections import defaultdict

from ...errors import listed
from .. import columns
from ..cases import Covariate
from ..problems import Problems
from ..rows import Row, scan_name
from .table import Table, name_from

NOT_AVAILABLE = {"na", "n/a", "#n/a", "nan", "null", "none"}

_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]{0,14})(\.[0-9]+)?|\.[0-9]+)([eE][-+][0-9]{1,3})?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text)) and math.isfinite(float(text))


def read_covariates(table: Table, problems: Problems) -> list[dict[str, Covariate]]:
    """Each row's covariates, with one type per column."""
    typed = {
        name: _meanings({cells[name] for _, cells in table.rows if name in cells}, name, table, problems)
        for name in table.columns
        if name not in columns.IDENTITY and not columns.role(name)
    }
    return [{name: typed[name].get(cells.get(name, "")) for name in typed} for _, cells in table.rows]


def _meanings(cells: set[str], name: str, table: Table, problems: Problems) -> dict[str, Covariate]:
    text: dict[str, Covariate] = {cell: name_from(cell) for cell in cells}
    spelled = {cell: cell.replace(",", ".") for cell in cells if cell.casefold() not in NOT_AVAILABLE}
    odd = sorted(cell for cell, number in spelled.items() if not is_number(number))
    where = f"{table.location}: the column '{name}' is kept as text, since"
    if odd or not spelled:
        if 2 * len(odd) < len(spelled) and not any(map(str.isdecimal, odd)):
            problems.warn(
                f"{where} '{odd[0]}' is no plain number. If it holds numbers, correct or empty that."
            )
        return text
    commas = sorted(cell for cell in spelled if "," in cell)
    mixed = any("." in cell for cell in spelled)
    if commas and (mixed or (not table.decimal_comma and all(map(_THOUSANDS.fullmatch, commas)))):
        problems.warn(
            f"{where} the comma in '{commas[0]}' may mark decimals or thousands. Use decimal points."
        )
        return text
    kind = int if all(number.lstrip("+-").isdecimal() for number in spelled.values()) else float
    return {cell: kind(number) for cell, number in spelled.items()}


def join_covariates(rows: list[Row], table: Table, problems: Problems) -> None:
    """Give rows the site and covariates of their subject, and of their session where the table has one."""
    if unusable := [name for name in table.columns if name == "method" or columns.role(name)]:
        problems.warn(f"{table.location}: {listed(unusable)} cannot be covariates and were left out.")
    entries: dict[tuple[str, str], tuple[int, dict[str, Covariate]]] = {}
    for (number, cells), values in zip(table.rows, read_covariates(table, problems), strict=True):
        key = _key(cells["subject"], cells.get("session"))
        values["site"] = name_from(cells["site"]) if "site" in cells else None
        first, earlier = entries.setdefault(key, (number, values))
        if earlier != values:
            scan = scan_name(cells["subject"], cells.get("session"))
            problems.error(
                f"{table.location}, rows {first}, {number}: {scan} "
                "appears twice with different values. Keep one row, or add a session column."
            )

    unmatched = []
    conflicts = defaultdict(list)
    for row in rows:
        keys = dict.fromkeys((_key(row.subject, row.session), _key(row.subject, None)))
        matches = [entries[key] for key in keys if key in entries]
        if not matches:
            unmatched.append(row.subject)
        known = row.covariates | {"site": row.site}
        for number, values in matches:
            for name, value in values.items():
                if known.get(name) is None:
                    known[name] = value
                elif value is not None and value != known[name] and str(value) != str(known[name]):
                    conflicts[number, name, value, known[name]].append(row)
        site = known.pop("site")
        row.site, row.covariates = None if site is None else str(site), known
    for (number, name, value, other), (row, *_) in conflicts.items():
        problems.error(
            f"{table.location}, row {number}: the {name} of '{row.subject}' is '{value}', but '{other}' "
            f"according to {row.place}. Correct one of them."
        )
    if rows and len(unmatched) == len(rows):
        theirs = listed((cells["subject"] for _, cells in table.rows), 3) or "none"
        problems.error(
            f"{table.location}: matches no scan of the study. It has the subjects {theirs}, and the study "
            f"{listed(dict.fromkeys(unmatched), 3)}. Spell ids and sessions alike, leading zeros included."
        )
    elif unmatched:
        problems.warn(f"{table.location}: has no row for {listed(dict.fromkeys(unmatched))}. Add them.")


def _key(subject: str, session: str | None) -> tuple[str, str]:
    """BIDS writes `sub-01` in one place and `01` in another."""
    return name_from(subject).removeprefix("sub-"), name_from(session or "").removeprefix("ses-")
