"""Which outputs a controller makes follow references."""

from pyrolpv.analysis.responses import places
from pyrolpv.data.dataset import counted
from pyrolpv.errors import OptionError
from pyrolpv.model.model import Model
from pyrolpv.model.signals import Chosen


def tracked(model: Model, outputs: Chosen, n_moved: int) -> tuple[str, ...]:
    """The checked names; by default all. `n_moved` inputs are there to move them."""
    for count, noun in ((model.n_outputs, "outputs"), (model.n_inputs, "inputs")):
        if not count:
            raise OptionError(f"This model has no {noun}, so it cannot be controlled.")
    rows = places("output", model.y_names, model.y_names if outputs is None else outputs)
    if not 0 < len(rows) <= n_moved:
        raise OptionError(
            f"{counted(n_moved, 'input')} cannot make {counted(len(rows), 'output')} follow "
            "a reference: name at least one in outputs=, and no more than there are inputs to move."
        )
    return tuple(model.y_names[row] for row in rows)
