"""From the user's frame and formulas to a study: checked rows, matrices and a design."""
