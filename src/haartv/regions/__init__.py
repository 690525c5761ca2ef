"""Read any box of a volume at any level, denoised or not."""
