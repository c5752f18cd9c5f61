"""How much later than usual values are published, as that changes over time."""

from bisect import insort


class Delays:
    """Instants and durations are in seconds.

    A value that is out stays out. So when the delay grows, publication stands still until it is
    that far behind, and when the delay shrinks, all that has become due comes at once.
    """

    def __init__(self) -> None:
        self.changes: list[tuple[float, float]] = []
        """When, and the delay from then on, oldest first."""

    def change(self, since: float, delay: float) -> None:
        insort(self.changes, (since, delay), key=lambda change: change[0])

    def published(self, usually: float) -> float:
        """When a value comes that would `usually` come at that instant."""
        moment = usually
        for since, delay in self.changes:
            if moment < since:
                break
            moment = max(since, usually + delay)
        return moment
