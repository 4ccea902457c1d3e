"""Whether a model can be the `start` of a fit, and the options that follow from it."""

from collections.abc import Mapping
from typing import Any

from pyrolpv.data.compatibility import check_matches
from pyrolpv.data.dataset import Dataset
from pyrolpv.errors import DataError, OptionError
from pyrolpv.model.model import Model
from pyrolpv.model.record import CHOSEN_NETWORK
from pyrolpv.training.options import Autoencoder, Layers, check_type


def implied_by_start(data: Dataset, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options to add to `fit`'s own."""
    start: Model = options["start"]
    check_type("start", start, Model)
    if options["method"] == "paper":
        raise OptionError('start is not part of method="paper": use the default method.')
    if not isinstance(options["projection"], str | Autoencoder):
        raise OptionError("start brings its own projection, so none can be given.")
    check_matches(data, start._layout, "start", needs_y=True, strict=True)
    for noun, ours, theirs in (
        ("states x", data.n_states, start.n_states),
        ("outputs y", data.n_outputs, start.n_outputs),
    ):
        if ours != theirs:
            raise DataError(f"The data has {noun}, but start was fitted without.")
    network = start.scheduling_map
    own: dict[str, Any] = {
        "order": start.order,
        "n_scheduling": start.n_scheduling,
        "lags": start.lags,
    }
    implied: dict[str, Any] = {"lags": start.lags}
    if start.n_scheduling:
        own["network"] = Layers(widths=network.sizes[1:-1], activation=network.activations[0])
        # A width that was chosen for the data may grow with it.
        if CHOSEN_NETWORK not in start.training.settings:
            implied["network"] = own["network"]
    for name, value in own.items():
        if options[name] not in (None, value):
            raise OptionError(
                f"{name} is {options[name]!r}, but start has {value!r}. Leave it out."
            )
    has_offsets = start.z_offset.any() or start.y_offset.any() or start.u_offset.any()
    if has_offsets and not options["offsets"]:
        raise OptionError("offsets=False needs a start that was fitted with it too.")
    return implied
