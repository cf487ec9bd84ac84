"""Finite mixtures of the Huggins/Alho model."""
