"""Figures, slices and the report, which the dashboard shares."""
