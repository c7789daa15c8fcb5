"""Keeping a fitted model in a file."""
