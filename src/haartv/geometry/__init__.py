"""Where voxels lie: boxes, grids, regions of interest and units."""
