"""What no single case shows: inputs that are read in different ways across the cohort."""

from collections.abc import Iterator

from ..errors import listed
from ..names import is_value_name, plain_name
from .model import Results


def inconsistencies(results: Results) -> list[str]:
    return [*_of_scales(results), *_of_numbers(results)]


def _of_scales(results: Results) -> Iterator[str]:
    """A map of 0 to 255 that happens to peak at 1 or at 100 looks like one of another scale."""
    maps = results.details["inputs"].dropna(subset="scale")
    owners = maps["method"].where(maps["role"].str.startswith("probability"), "")
    for method, own in maps.groupby(owners):
        counts = own.drop_duplicates("source")["scale"].value_counts()
        if len(counts) > 1:
            odd = own.loc[own["scale"] == counts.index[-1], "source"].unique()
            yield (
                f"The probability maps of {method or 'the reference'} were read on different scales: "
                f"{listed(f'{count} as 0 to {scale:g}' for scale, count in counts.items())}, the last in "
                f"{listed(odd, 3)}. If they share one, set probability.scale to it, and store them as "
                "integers if it is not 1."
            )


def _of_numbers(results: Results) -> Iterator[str]:
    names = results.details["reference_names"][["label", "name"]].drop_duplicates()
    meanings: dict[str, dict[str, str]] = {}
    for label, name in () if results.study["labels"] else names.itertuples(index=False):
        if is_value_name(label):
            meanings.setdefault(label, {})[plain_name(name)] = name
    if mixed := [
        f"{label} is {' or '.join(own.values())}" for label, own in meanings.items() if len(own) > 1
    ]:
        yield (
            f"The references number their structures differently ({listed(mixed, 3)}), so a label's rows mix "
            "structures. Set labels: embedded to go by name."
        )
