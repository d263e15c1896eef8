"""Estimates for the whole cohort."""

from .topic import Topic

TOPIC = Topic(
    "estimates", "Estimates for the whole cohort", lambda audit: False, {}, lambda audit: (), lambda audit: ()
)
