"""Errors, notes, argument checks, the Estimate and its display. Nothing here knows a model."""
