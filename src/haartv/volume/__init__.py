"""Volumes: regions, levels and shrinkage over a store or any other source of voxels."""
