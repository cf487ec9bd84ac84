"""Frames, formulas and files in; checked arrays out."""
