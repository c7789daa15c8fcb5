"""Cumulative transition hazards and their covariances."""
