"""Stage 3: all of a model's formulas and field options, in one frozen description."""
