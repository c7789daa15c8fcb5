"""The multi-state Cox model of ``mscox``, and prediction from it."""
