"""Frames of every kind, their columns and their domains."""
