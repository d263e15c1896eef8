# Everything in this cohort is simulated: its sites, subjects, covariates, references and raters.
# The anatomy is the ICBM152 2009a template (Fonov et al. 2009 and 2011; McConnell Brain Imaging Centre,
# Montreal Neurological Institute, McGill University), warped for each subject.
title: Simulated cohort on warped ICBM152 anatomy
manifest: cohort.csv
references: optional  # the last scans of each site have none
labels: {csf: 1, gm: 2, wm: 3}
groups:
  brain: [gm, wm]
methods:
  smoothed: {labels: bids}  # writes gm 1, wm 2, csf 3
regions:
  no_stem: {exclude: mask_stem}
metrics: [overlap, partition, surface, spatial, probabilistic]
pvee: true  # also score with errors of one voxel forgiven
spatial:
  intensity_curve: peak  # the sites' intensity scales differ
probability:
  scale: 255
