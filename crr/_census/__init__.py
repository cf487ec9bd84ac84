"""Census files, and the totals that rest on them."""
