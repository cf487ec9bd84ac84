"""Stage 5: the model matrices, for the fitted rows or for new ones."""
