"""Repeated scans."""

from .topic import Topic

TOPIC = Topic("repeats", "Repeated scans", lambda audit: False, {}, lambda audit: (), lambda audit: ())
