"""Stage 6 builds the model matrices, for the fitted rows or for new ones."""
