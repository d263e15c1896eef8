"""What blocks of voxels are reduced to, and the block that they read."""
