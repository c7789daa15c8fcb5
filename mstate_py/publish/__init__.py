"""Model files, tables and the calculator: what leaves the analysis."""
