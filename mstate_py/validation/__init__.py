"""How well a model predicts, in its own cohort or in another."""
