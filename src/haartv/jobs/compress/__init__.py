"""Write a source into a store."""
