"""Stage 4 gathers a model's formulas and field options in one frozen description."""
