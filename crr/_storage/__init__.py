"""Saved fits: a versioned format of plain data, set out in docs/saving.md."""
