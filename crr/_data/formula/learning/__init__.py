"""Stage 4: the levels, knots and centres that the formulas learn from the rows."""
