"""DICOM series, SEG and RTSTRUCT. Only geometry, names of structures and voxels leave this package."""
