"""From measured outputs to a running controller: observers, and gain-scheduled feedback."""

from pyrolpv.design.controllers.controller import Controller
from pyrolpv.design.controllers.loop import Loop
from pyrolpv.design.controllers.margins import Margins
from pyrolpv.design.controllers.output_feedback import output_feedback
from pyrolpv.design.controllers.simulation import ClosedLoop
from pyrolpv.design.controllers.state_feedback import StateFeedback, state_feedback
from pyrolpv.design.observers.estimate import Estimate
from pyrolpv.design.observers.kalman import Observer, Tracker
from pyrolpv.design.observers.noise import observer
from pyrolpv.design.observers.validation import Prediction, Residuals

__all__ = [
    "ClosedLoop",
    "Controller",
    "Estimate",
    "Loop",
    "Margins",
    "Observer",
    "Prediction",
    "Residuals",
    "StateFeedback",
    "Tracker",
    "observer",
    "output_feedback",
    "state_feedback",
]
