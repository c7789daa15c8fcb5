"""Regression models that predict: multi-state Cox, Fine-Gray and their relatives."""
