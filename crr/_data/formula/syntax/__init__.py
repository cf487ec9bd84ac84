"""Stage 1 reads a formula's text as capture columns, terms and resolved Python code."""
