"""A radial network as its users declare it."""

from commonwatt.community.spec import Spec


class Network(Spec):
    """A tree of branches from one source."""
