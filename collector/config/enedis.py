"""The settings of an Enedis source."""

from typing import Literal

from collector.config.fields import Url
from collector.config.provider import ProviderSettings


class EnedisSettings(ProviderSettings):
    kind: Literal["enedis"]
    url: Url = "https://gw.prd.api.enedis.fr"
