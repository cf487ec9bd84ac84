"""What to tell a user whose formula fails, or runs without doing what it says."""
