"""The classes and functions that users call, and what they print, plot and save."""
