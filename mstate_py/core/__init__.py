"""Messages, tables, times, intervals and printing: what every other folder uses."""
