"""From a case's files to its two segmentations, paired by place and by name."""
