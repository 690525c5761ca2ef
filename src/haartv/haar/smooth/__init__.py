"""The smooth method."""
