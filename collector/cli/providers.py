"""The one list of providers. The commands hand it down to the code that needs it."""

from collector.daemon.provider import Providers
from collector.enedis.provider import Enedis
from collector.rte.provider import Rte

PROVIDERS = Providers(Rte(), Enedis())
