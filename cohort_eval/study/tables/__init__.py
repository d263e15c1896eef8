"""Manifests and tables of covariates."""
