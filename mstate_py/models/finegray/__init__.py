"""Regression on the subdistribution hazard (Fine and Gray 1999)."""
