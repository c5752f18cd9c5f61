"""What it takes to read a file, beyond its bytes."""

from dataclasses import dataclass, replace

from pydantic import SecretStr

from collector.config.settings import Settings
from collector.enedis.formats.settings import IfjMapping, Stamp
from collector.enedis.settings import EnedisSettings
from collector.rte.settings import InMeans, RestSettings


@dataclass(frozen=True)
class Instructions:
    """What a file does not say about itself."""

    keys: tuple[SecretStr, ...] = ()
    mappings: tuple[IfjMapping, ...] = ()
    stamp: Stamp | None = None
    in_means: InMeans | None = None
    curveless: frozenset[str] = frozenset()
    """The meters of which no load curve is asked."""
    delivered: bool = False
    """Whether the file is from an inbox, where any JSON is Enedis's."""

    @staticmethod
    def of(settings: Settings, source: str | None = None) -> "Instructions":
        """From one Enedis source, or else from all the sources together."""
        own = settings.sources.get(source or "")
        every = settings.sources.values()
        enedis = [s for s in every if isinstance(s, EnedisSettings)]
        enedis = [own] if isinstance(own, EnedisSettings) else enedis
        stamps = {s.stamp for s in enedis if s.stamp}
        meanings = {s.in_means for s in every if isinstance(s, RestSettings)}
        meters = [meter for s in enedis for meter in s.meters]
        return Instructions(
            keys=tuple(key for s in enedis for key in s.keys),
            mappings=tuple(s.ifj for s in enedis if s.ifj),
            stamp=stamps.pop() if len(stamps) == 1 else None,
            in_means=meanings.pop() if len(meanings) == 1 else None,
            curveless=frozenset(meter.prm for meter in meters if "load_curve" not in meter.data),
            delivered=source not in (None, "import"),
        )

    def told(self, stamp: Stamp | None, in_means: InMeans | None) -> "Instructions":
        """With what the user said of one file, which outranks the settings."""
        return replace(self, stamp=stamp or self.stamp, in_means=in_means or self.in_means)
