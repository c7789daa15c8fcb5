"""The reduced-rank model of ``redrank``."""
