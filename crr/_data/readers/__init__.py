"""Capture data in the forms that users have."""
