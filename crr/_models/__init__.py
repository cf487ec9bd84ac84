"""The capture models: for each, what is its alone."""
