"""Lists of lives, curves and books, and the words by which they state their units."""
