"""From a file to the model, velocity form, observer or controller that it holds."""

import os
from typing import Any

import numpy as np

import matlab_bridge
from pyrolpv.model import storage
from pyrolpv.model.model import Model
from pyrolpv.model.velocity import VelocityForm


# Which kind it is shows only in the file, and a union would make typed callers check it.
def load(path: str | os.PathLike[str]) -> Model | Any:
    """Read what a `save` method wrote, even if MATLAB or Octave has saved it again since.

    That is a model, or else a velocity form, an observer or a controller.

    Raises:
        ModelFileError: The file is foreign, damaged, inconsistent, or from a newer pyrolpv.
    """
    fields = matlab_bridge.read_model(path)
    kind = fields.pop("form", "model")
    model = storage.model_from(Model, fields.pop("model", fields), path)
    if kind == "model":
        return model
    if kind == "velocity":
        return VelocityForm._of(model, **storage.form_from(model, fields, path))

    from pyrolpv.design import Controller, Observer
    from pyrolpv.design.observers.kalman import OWN

    del fields["selftest"]
    observer = Observer(model=model, **{name: fields.pop(name) for name in OWN})
    if kind == "observer":
        return observer
    form = VelocityForm._of(model, **storage.form_from(model, fields.pop("velocity"), path))
    terms = {name: np.moveaxis(fields[name], 2, 0) for name in "KF"}
    return Controller(form=form, observer=observer, **fields | terms)
