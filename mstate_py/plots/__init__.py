"""Draws arrays and tidy tables. Knows no model, and imports Matplotlib on first use."""
