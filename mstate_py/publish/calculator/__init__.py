"""A model as one HTML file. Python tabulates it, and the scripts in ``assets`` multiply."""
