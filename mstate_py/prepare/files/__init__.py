"""Reading tables from the files that clinical data arrive in."""
