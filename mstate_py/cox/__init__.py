"""The Cox model: risk sets, the fit, residuals and tests."""
