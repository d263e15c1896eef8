"""Figures for a paper: those of the dashboard, drawn by matplotlib at the size of a column."""
