"""Estimators from counts."""
