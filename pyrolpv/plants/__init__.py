"""Example plants, each with the experiments that the examples use."""

from pyrolpv.plants.burgers import Burgers
from pyrolpv.plants.chain import Chain
from pyrolpv.plants.gyroscope import Gyroscope

__all__ = ["Burgers", "Chain", "Gyroscope"]
