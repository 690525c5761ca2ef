"""Ways to get at stored voxels, whatever header describes them."""
