"""Every form in which the tests can write a volume."""

from . import dicom_writers, writers

FORMS = [*writers.FORMS, *dicom_writers.DICOM_FORMS]
