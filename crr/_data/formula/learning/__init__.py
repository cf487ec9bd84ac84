"""Stage 5 learns the levels, knots and centres of the formulas from the rows."""
