"""The [points] and [portfolios] tables: what users call their points, and how they group them."""

from collector.config.fields import Section, Text


class PointLabel(Section):
    name: Text | None = None
    site: Text | None = None
    inverted: bool = False


class Portfolio(Section):
    pass
