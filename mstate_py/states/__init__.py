"""The states of a model and the moves between them."""
