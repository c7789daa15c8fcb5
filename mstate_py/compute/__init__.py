"""Compiled loops, sorting, threads, seeds and tasks."""
