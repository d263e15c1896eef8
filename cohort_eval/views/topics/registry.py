"""Every topic, in the order in which they are shown."""

from ...audit.model import Audit
from . import estimates, froc, observers, quality, repeats
from .topic import Topic

TOPICS = [module.TOPIC for module in (estimates, quality, observers, repeats, froc)]


def topics_of(audit: Audit) -> list[Topic]:
    return [topic for topic in TOPICS if topic.applies(audit)]
