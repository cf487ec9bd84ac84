"""The Huggins/Alho model."""
