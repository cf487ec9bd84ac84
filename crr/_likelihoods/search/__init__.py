"""What the searches for a maximum need beyond Newton's method. It imports no likelihood."""
