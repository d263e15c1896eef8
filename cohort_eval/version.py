__version__ = "0.1.0"

# Raise this whenever a release can give another number for the same inputs and settings: finished cases
# are then computed again, and runs from before and after refuse to merge.
COMPUTATION = 1

# Raise this when a release reads the same file to other voxels or geometry, so that no old store is used.
CONVERSION = 4
