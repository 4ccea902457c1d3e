"""Checks that an argument is a model of the right kind."""

from pyrolpv.errors import OptionError
from pyrolpv.model.affine import Affine
from pyrolpv.model.model import Model


def require_lpv(model: object) -> None:
    """Refuse all but a fitted model or a velocity form."""
    if isinstance(model, Affine) and not model.dt:
        raise OptionError("This takes a model in discrete time: pass this form's .discrete.")
    if not isinstance(model, Affine):
        raise OptionError(
            f"model must be what pyrolpv.fit or pyrolpv.load returned, not {type(model).__name__}."
        )


def require_model(model: object) -> None:
    """Refuse all but a fitted model."""
    require_lpv(model)
    if not isinstance(model, Model):
        raise OptionError("This takes the fitted model, not its velocity form: pass form.model.")
