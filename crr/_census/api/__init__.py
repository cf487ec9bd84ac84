"""The classes that users call, and what they print, plot and save."""
