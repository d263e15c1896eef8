"""Scans to look at."""

from .topic import Topic

TOPIC = Topic("quality", "Scans to look at", lambda audit: False, {}, lambda audit: (), lambda audit: ())
