"""Tables for a paper: what they hold, and how they are written as HTML, LaTeX and Word."""
