"""Lists with a row for each life, and the words by which any table states its units."""
