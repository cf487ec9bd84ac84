"""The release. The build reads it from here, and saved files record it."""

__version__ = "0.2.0"
