"""From hazards to probabilities: products, time in state and simulation."""
