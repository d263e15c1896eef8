"""Lesions by confidence."""

from .topic import Topic

TOPIC = Topic("froc", "Lesions by confidence", lambda audit: False, {}, lambda audit: (), lambda audit: ())
