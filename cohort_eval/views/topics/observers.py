"""Observers."""

from .topic import Topic

TOPIC = Topic("observers", "Observers", lambda audit: False, {}, lambda audit: (), lambda audit: ())
