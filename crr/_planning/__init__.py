"""Catch-effort models and survey plans."""
