"""Finding cases in folders, patterns, BIDS and nnU-Net."""
