"""The velocity form, frozen analysis, operating points and certificates."""

import importlib
from typing import Any

from pyrolpv.analysis.box import SchedulingBox, scheduling_box
from pyrolpv.analysis.checking import DesignCheck, check
from pyrolpv.analysis.confidence import BandedResponse, BandedSimulation, Uncertainty
from pyrolpv.analysis.continuous import ContinuousForm, to_continuous
from pyrolpv.analysis.equilibria import Equilibrium, equilibrium
from pyrolpv.analysis.family import FrozenFamily, frozen_family
from pyrolpv.analysis.operating import OperatingPoints, operating_points
from pyrolpv.analysis.responses import FrequencyResponse, PoleMap, StepResponse
from pyrolpv.analysis.velocity import velocity_form
from pyrolpv.model.velocity import VelocityForm

__all__ = [
    "BandedResponse",
    "BandedSimulation",
    "ContinuousForm",
    "DesignCheck",
    "Equilibrium",
    "FrequencyResponse",
    "FrozenFamily",
    "OperatingPoints",
    "PoleMap",
    "SchedulingBox",
    "StateFeedback",
    "StepResponse",
    "Uncertainty",
    "VelocityForm",
    "check",
    "equilibrium",
    "frozen_family",
    "operating_points",
    "scheduling_box",
    "state_feedback",
    "to_continuous",
    "velocity_form",
]


def __getattr__(name: str) -> Any:
    """The state feedback lives in `design`, which builds on this package, and is found here too."""
    if name in ("StateFeedback", "state_feedback"):
        return getattr(importlib.import_module("pyrolpv.design"), name)
    raise AttributeError(f"module 'pyrolpv.analysis' has no attribute {name!r}")
