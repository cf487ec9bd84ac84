"""Block sums, Newton's method and boundaries, on arrays. Nothing here knows a likelihood."""
