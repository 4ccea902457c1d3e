"""Example plants, each with the experiments that the examples use."""

from pyrolpv.plants.chain import Chain
from pyrolpv.plants.gyroscope import Gyroscope

__all__ = ["Chain", "Gyroscope"]
