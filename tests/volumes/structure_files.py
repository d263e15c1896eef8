"""Writers of named masks, in each form that a segmentation can take."""

import nibabel as nib
import nrrd
import numpy as np

from ..helpers import save

IDENTITY = np.eye(4)


def tight(mask):
    """The box of what it holds, at least two voxels long."""
    sides = []
    for axis, n in enumerate(mask.shape):
        held = np.flatnonzero(mask.any(axis=tuple(set(range(mask.ndim)) - {axis}))).tolist() or [0]
        sides.append(slice(start := min(held[0], n - 2), max(held[-1] + 1, start + 2)))
    return tuple(sides)


def moved_to(affine, part):
    return affine @ nib.affines.from_matvec(np.eye(3), [side.start for side in part])


def write_folder(folder, masks, affine=IDENTITY, cropped=False):
    for name, mask in masks.items():
        part = tight(mask) if cropped else None
        save(
            folder / f"{name}.nii.gz",
            mask[part] if part else mask,
            affine=moved_to(affine, part) if part else affine,
        )
    return folder


def write_segments(path, masks, affine=IDENTITY, values=None):
    """As Slicer saves them: each in the first layer that has room."""
    header = {
        "space": "right-anterior-superior",
        "space origin": affine[:3, 3],
        "space directions": affine[:3, :3].T,
    }
    layers = []
    for i, (name, mask) in enumerate(masks.items()):
        layer = next((k for k, held in enumerate(layers) if not held[mask > 0].any()), len(layers))
        layers += [np.zeros(mask.shape, np.uint8)] * (layer == len(layers))
        layers[layer][mask > 0] = value = values[name] if values else i + 1
        fields = {"ID": f"Segment_{i}", "Name": name, "LabelValue": str(value), "Layer": str(layer)}
        header |= {f"Segment{i}_{key}": text for key, text in fields.items()}
    if len(layers) > 1:
        header["space directions"] = np.vstack([np.full(3, np.nan), header["space directions"]])
        header["kinds"] = ["list", "domain", "domain", "domain"]
    nrrd.write(str(path), np.stack(layers) if len(layers) > 1 else layers[0], header)
    return path


def label_map(masks, values):
    return sum((mask > 0) * np.uint8(values[name]) for name, mask in masks.items()).astype(np.uint8)


def write_with_table(path, masks, values, affine=IDENTITY):
    """A NIfTI label map that lists its labels' names, as TotalSegmentator's do."""
    image = nib.Nifti1Image(label_map(masks, values), affine)
    labels = "".join(f'<Label Key="{value}"><![CDATA[{name}]]></Label>' for name, value in values.items())
    table = f"<VolumeInformation><LabelTable>{labels}</LabelTable></VolumeInformation>"
    image.header.extensions.append(
        nib.nifti1.Nifti1Extension(0, f"<CaretExtension>{table}</CaretExtension>".encode())
    )
    image.to_filename(path)
    return path
