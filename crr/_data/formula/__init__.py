"""The formula engine: from what the user wrote to frozen code and matrices."""
