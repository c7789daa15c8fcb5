"""From a question to a table, for any model."""
