"""Text for people: typed values, the export command and tables."""
