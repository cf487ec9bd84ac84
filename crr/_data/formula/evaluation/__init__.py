"""Stage 3 runs resolved code on the rows of a table."""
