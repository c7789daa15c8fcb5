"""The Cox model of ``coxph``, which predicts as a model of two states."""
