"""The reduction factor (Putter, Schumacher and van Houwelingen 2020), and what builds on it."""
