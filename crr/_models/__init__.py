"""The capture models, each in a folder with what only that model needs."""
