"""Frozen analysis, equilibria, certificates over the scheduling box, and a state feedback."""

from pyrolpv.analysis.box import SchedulingBox, scheduling_box
from pyrolpv.analysis.checking import DesignCheck, check
from pyrolpv.analysis.equilibria import Equilibrium, equilibrium
from pyrolpv.analysis.family import FrozenFamily, frozen_family
from pyrolpv.analysis.feedback import StateFeedback, state_feedback
from pyrolpv.analysis.responses import FrequencyResponse, PoleMap, StepResponse

__all__ = [
    "DesignCheck",
    "Equilibrium",
    "FrequencyResponse",
    "FrozenFamily",
    "PoleMap",
    "SchedulingBox",
    "StateFeedback",
    "StepResponse",
    "check",
    "equilibrium",
    "frozen_family",
    "scheduling_box",
    "state_feedback",
]
