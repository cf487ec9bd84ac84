"""Stage 1: the text of a formula, as capture columns, terms and resolved Python code."""
