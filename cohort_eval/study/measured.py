"""What scoring measures of each scan, which can be grouped by and adjusted for like a covariate."""

from collections.abc import Collection

MEASURED: dict[str, type] = {"voxel_size": float, "spacing": str}


def measured_columns(covariates: Collection[str]) -> dict[str, str]:
    """The column of each. A covariate of the same name keeps it."""
    columns = {name: name for name in MEASURED}
    for name in MEASURED:
        while columns[name] in covariates:
            columns[name] = f"measured_{columns[name]}"
    return columns
