"""Models whose hazards are formulas with a few parameters."""
