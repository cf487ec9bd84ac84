"""The empirical likelihood of the population size, for each model, and its profile."""
