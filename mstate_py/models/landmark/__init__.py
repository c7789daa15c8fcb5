"""Landmark models: the transitions within a window, given what is known at its start."""
