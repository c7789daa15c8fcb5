"""Making a model fit to publish. A kind of model starts from ``fits.Pooling``."""
