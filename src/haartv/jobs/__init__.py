"""Long work that passes over a whole volume, block by block."""
