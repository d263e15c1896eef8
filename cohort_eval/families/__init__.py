"""A module per family of metrics, and their registry."""
