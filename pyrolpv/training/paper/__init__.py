"""The method of Koelewijn, Singh, Seiler and Tóth as published, in torch."""

from pyrolpv.errors import require

require("torch", None, "The paper's method, like any autoencoder,")
