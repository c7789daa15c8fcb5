"""Estimates and tests without covariates."""
