"""From files, wide data and stays to checked long data."""
