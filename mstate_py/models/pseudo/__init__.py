"""Regression on pseudo-values."""
