"""Stage 2: the values of that code on the rows of a table."""
