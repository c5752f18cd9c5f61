"""The meters behind every API. Nothing is stored: a value is a function of the seed and time."""

from collector.simulator.world.curves import PRODUCTS
from collector.simulator.world.meter import Correction, Meter, Outage, Publication, Reading
from collector.simulator.world.perimeter import Row, World

__all__ = ["PRODUCTS", "Correction", "Meter", "Outage", "Publication", "Reading", "Row", "World"]
