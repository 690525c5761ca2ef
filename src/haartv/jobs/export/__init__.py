"""Write a denoised region to a file."""
