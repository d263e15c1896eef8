"""Simulated DICOM. Arrays are columns, rows and slices, and affines are RAS, as for the other writers."""

import warnings
from functools import partial

import highdicom as hd
import numpy as np
from pydicom import uid
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.sr.codedict import codes
from scipy.spatial.transform import Rotation

from .writers import LPS, Form, spacing_of


def dataset(**tags):
    made = Dataset()
    made.update(tags)
    return made


def decimals(values):
    return [f"{value:.10g}" for value in np.ravel(values)]


def instance(sop_class, **tags):
    made = dataset(SOPClassUID=sop_class, SOPInstanceUID=uid.generate_uid(), **tags)
    made.file_meta = FileMetaDataset()
    made.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    return made


def save(made, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    made.save_as(path, enforce_file_format=True)
    return path


def slices(array, affine, **tags):
    """The images of a CT series. A negative step says that they are stacked against their normal."""
    lps, (across, down, _) = LPS @ affine, spacing_of(affine)
    orientation = (lps[:3, :2] / [across, down]).T
    step = np.cross(*orientation) @ lps[:3, 2]
    shared = {
        **dict.fromkeys(["PatientName", "PatientBirthDate", "PatientSex", "AccessionNumber", "StudyID"], ""),
        **dict.fromkeys(
            ["StudyDate", "StudyTime", "ReferringPhysicianName", "PositionReferenceIndicator"], ""
        ),
        **{
            f"{level}UID": uid.generate_uid()
            for level in ("StudyInstance", "SeriesInstance", "FrameOfReference")
        },
        "PatientID": "001",
        "Modality": "CT",
        "SeriesNumber": 1,
        "ImageType": ["ORIGINAL", "PRIMARY", "AXIAL"],
        "ImageOrientationPatient": decimals(orientation),
        "PixelSpacing": decimals([down, across]),
        "SliceThickness": f"{abs(step):.6g}",
        "SpacingBetweenSlices": f"{step:.10g}",
        "Columns": array.shape[0],
        "Rows": array.shape[1],
        "PhotometricInterpretation": "MONOCHROME2",
        "SamplesPerPixel": 1,
        "BitsAllocated": 16,
        "BitsStored": 16,
        "HighBit": 15,
        "PixelRepresentation": 1,
    }
    return [
        instance(
            uid.CTImageStorage,
            InstanceNumber=array.shape[2] - k,
            ImagePositionPatient=decimals((lps @ [0, 0, k, 1])[:3]),
            PixelData=array[:, :, k].T.astype("<i2").tobytes(),
            **shared | tags,
        )
        for k in range(array.shape[2])
    ]


def blank(shape, affine, **tags):
    return slices(np.zeros(shape), affine, **tags)


def save_series(images, folder, name="{:03}"):
    """The names are in no order of the slices."""
    for image, number in zip(images, np.random.default_rng(0).permutation(len(images)), strict=True):
        save(image, folder / name.format(number))
    return folder


def seg(images, masks, kind="BINARY", description=None, **options):
    """By highdicom. `masks` go by name."""
    segments = [
        hd.seg.SegmentDescription(number, name, codes.SCT.Organ, codes.SCT.Organ, "MANUAL")
        for number, name in enumerate(masks, 1)
    ]
    pixels = np.stack([mask.T for mask in masks.values()], axis=-1)
    with warnings.catch_warnings(action="ignore"):
        made = hd.seg.Segmentation(
            images,
            pixels if pixels.dtype.kind == "f" else pixels.astype(np.uint8),
            kind,
            segments,
            *(uid.generate_uid(), 2, uid.generate_uid(), 1, "none", "simulation", "1", "1"),
            series_description=description,
            **options,
        )
    close(made)
    measures_of(made).SpacingBetweenSlices = images[0].SpacingBetweenSlices
    return made


def close(made):
    """highdicom leaves its index of frames open, and Python 3.13 warns in whichever test collects it."""
    made._db_con.close()


def measures_of(made):
    return made.SharedFunctionalGroupsSequence[0].PixelMeasuresSequence[0]


def rtstruct(images, affine, structures, description=""):
    """`structures` has, by name, contours as a slice and its vertices in columns and rows."""
    first, lps = images[0], LPS @ affine

    def contour(k, vertices):
        points = np.array([[x, y, k, 1] for x, y in vertices]) @ lps[:3].T
        kind = "CLOSED_PLANAR" if len(points) > 1 else "POINT"
        return dataset(
            ContourGeometricType=kind, NumberOfContourPoints=len(points), ContourData=decimals(points)
        )

    series = dataset(SeriesInstanceUID=first.SeriesInstanceUID)
    study = dataset(RTReferencedSeriesSequence=[series])
    frame = first.FrameOfReferenceUID
    numbered = list(zip(range(10 + len(structures), 10, -1), structures, strict=True))
    return instance(
        uid.RTStructureSetStorage,
        **{
            key: first[key].value
            for key in ("PatientID", "PatientName", "PatientBirthDate", "StudyInstanceUID")
        },
        Modality="RTSTRUCT",
        SpecificCharacterSet="ISO_IR 192",
        SeriesInstanceUID=uid.generate_uid(),
        SeriesDescription=description,
        ReferencedFrameOfReferenceSequence=[
            dataset(FrameOfReferenceUID=frame, RTReferencedStudySequence=[study])
        ],
        StructureSetROISequence=[
            dataset(ROINumber=number, ROIName=name, ReferencedFrameOfReferenceUID=frame)
            for number, name in numbered
        ],
        ROIContourSequence=[
            dataset(ReferencedROINumber=number, ContourSequence=[contour(*own) for own in structures[name]])
            for number, name in reversed(numbered)
        ],
    )


def rectangle(left, top, right, bottom):
    return [(left, top), (right, top), (right, bottom), (left, bottom)]


def outlined(mask):
    """A contour around each run of pixels."""
    edges = np.argwhere(np.diff(mask.T.astype(int), prepend=0, append=0)).reshape(-1, 2, 3)
    return [(k, rectangle(a - 0.4, row - 0.4, b - 0.6, row + 0.4)) for (k, row, a), (_, _, b) in edges]


def masks_of(array):
    return {str(value): array == value for value in np.unique(array) if value}


def as_series(path, array, affine):
    save_series(slices(array, affine), path, "{:03}.dcm")


def as_seg(kind, path, array, affine):
    save(seg(blank(array.shape, affine), masks_of(array), kind), path)


def as_rtstruct(path, array, affine):
    images = blank(array.shape, affine, FrameOfReferenceUID="1.2.3")  # as outlines of one scan have
    # Slices may have any suffix. With this one the contract's tests damage the contours, not a slice.
    save_series(images, path.parent, path.stem + " {}.mat")
    save(rtstruct(images, affine, {name: outlined(mask) for name, mask in masks_of(array).items()}), path)


DICOM_FORMS = [
    Form("series.dcm", as_series),
    Form("binary.dcm", partial(as_seg, "BINARY")),
    Form("labelmap.dcm", partial(as_seg, "LABELMAP")),
    Form("contours.dcm", as_rtstruct),
]


def _affine(angles, spacing=(0.8, 1.3, 2.5), origin=(40, -25, 110)):
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("xyz", angles, degrees=True).as_matrix() * spacing
    affine[:3, 3] = origin
    return LPS @ affine


# All have pixels that are not square.
AXIAL = _affine([0, 0, 0])
POSES = {
    "axial": AXIAL,
    "feet first": _affine([0, 180, 0]),
    "prone": _affine([0, 0, 180]),
    "coronal": _affine([-90, 0, 0]),
    "oblique": _affine([20, -35, 100]),
    "tilted gantry": AXIAL @ [[1, 0, 0, 0], [0, 1, 0.4, 0], [0, 0, 1, 0], [0, 0, 0, 1]],
}
