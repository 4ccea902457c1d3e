"""Reduced-order linear parameter-varying models, learned from records of a nonlinear plant."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matlab_bridge import ModelFileError as ModelFileError
    from pyrolpv.data.dataset import Dataset as Dataset
    from pyrolpv.data.files.reading import read as read
    from pyrolpv.ensembling import uncertainty as uncertainty
    from pyrolpv.errors import DataError as DataError
    from pyrolpv.errors import DataWarning as DataWarning
    from pyrolpv.errors import DivergenceWarning as DivergenceWarning
    from pyrolpv.errors import FitError as FitError
    from pyrolpv.errors import FitWarning as FitWarning
    from pyrolpv.errors import OptionError as OptionError
    from pyrolpv.loading import load as load
    from pyrolpv.model.model import Model as Model
    from pyrolpv.model.projection import Projection as Projection
    from pyrolpv.model.structure import Structure as Structure
    from pyrolpv.simulators.exploring import explore as explore
    from pyrolpv.simulators.handover import plan as plan
    from pyrolpv.simulators.simulator import Simulator as Simulator
    from pyrolpv.training.fitting import fit as fit
    from pyrolpv.training.fitting import fit_projection as fit_projection
    from pyrolpv.training.options import Adam as Adam
    from pyrolpv.training.options import Autoencoder as Autoencoder
    from pyrolpv.training.options import Layers as Layers
    from pyrolpv.training.options import Search as Search
    from pyrolpv.training.options import Weights as Weights
    from pyrolpv.training.sweeping import sweep as sweep

__version__ = "0.1.0"

# Names are imported on first use, so that the command line starts at once.
_HOMES = {
    "Dataset": "pyrolpv.data.dataset",
    "read": "pyrolpv.data.files.reading",
    "DataError": "pyrolpv.errors",
    "DataWarning": "pyrolpv.errors",
    "DivergenceWarning": "pyrolpv.errors",
    "FitError": "pyrolpv.errors",
    "FitWarning": "pyrolpv.errors",
    "OptionError": "pyrolpv.errors",
    "Model": "pyrolpv.model.model",
    "ModelFileError": "matlab_bridge",
    "load": "pyrolpv.loading",
    "Projection": "pyrolpv.model.projection",
    "Structure": "pyrolpv.model.structure",
    "Simulator": "pyrolpv.simulators.simulator",
    "explore": "pyrolpv.simulators.exploring",
    "plan": "pyrolpv.simulators.handover",
    "fit": "pyrolpv.training.fitting",
    "fit_projection": "pyrolpv.training.fitting",
    "sweep": "pyrolpv.training.sweeping",
    "uncertainty": "pyrolpv.ensembling",
    "Adam": "pyrolpv.training.options",
    "Autoencoder": "pyrolpv.training.options",
    "Layers": "pyrolpv.training.options",
    "Search": "pyrolpv.training.options",
    "Weights": "pyrolpv.training.options",
}
_PACKAGES = ("analysis", "design", "plants")

__all__ = [*_HOMES, *_PACKAGES]


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"pyrolpv.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'pyrolpv' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
