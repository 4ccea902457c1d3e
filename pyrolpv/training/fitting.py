"""The entry points of training."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from pyrolpv.data import screening
from pyrolpv.data.dataset import Dataset
from pyrolpv.errors import FitWarning, OptionError, warn
from pyrolpv.model.model import Model
from pyrolpv.model.projection import Projection
from pyrolpv.model.structure import Structure
from pyrolpv.training import capacity, constant_signals, excitation
from pyrolpv.training.auto import method as default
from pyrolpv.training.auto import shortcuts
from pyrolpv.training.options import Adam, Autoencoder, Layers, Search, Weights
from pyrolpv.training.start_checks import implied_by_start
from pyrolpv.training.task import Task, checked_task


def fit(
    data: Dataset,
    *,
    start: Model | None = None,
    order: int | None = None,
    n_scheduling: int | None = None,
    projection: str | Autoencoder | Projection | ArrayLike = "linear",
    lags: int | None = None,
    offsets: bool = True,
    method: str = "auto",
    structure: Structure | None = None,
    stable: bool = False,
    noise: str = "auto",
    network: Layers | None = None,
    optimizer: Search | Adam | None = None,
    weights: Weights | None = None,
    validation: Dataset | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Model:
    """Learn a reduced-order LPV model: a projection ψ, a scheduling map μ and the matrices M_i.

    With the default method Ctrl-C returns the best model so far. What deserves a second look is
    given as a `FitWarning`, and kept in `model.training.notes`.

    Args:
        data: The records to learn from.
        start: A fitted or loaded model to continue from, with the same signals and `dt`. `data`
            must hold all the records that are to count. The model keeps its lags, noise model and
            any given network, and may grow unless `order` is given. A network in its encoder is
            learned again.
        order: n_z. Left out, it is chosen from the data, up to 32.
        n_scheduling: n_p; 0 gives a linear model. Left out, it is chosen from the data, up to 12.
        projection: "linear", "autoencoder" or an `Autoencoder`. The default method trains these
            along with the dynamics. For a scheduled model without x and without a noise model, it
            adds a small network to a "linear" encoder, since the state of a nonlinear plant is
            not linear in its past. A `Projection` or a basis (n_s, n_z) stays as it is, which is
            usually less accurate. A basis acts on x without centring it.
        lags: Without x, how many past outputs and inputs make up the full state. With x, how many
            successive states do, for data that holds positions but no velocities. Left out, it is
            chosen from the data.
        offsets: False fixes all offsets at zero, for a plant that rests at x = 0 when u = 0.
        method: "auto" trains on runs of many steps and selects on held-out data.
            "paper" is the published recipe: one-step error, with Adam.
        structure: Which matrices are constant, and what feeds the scheduling map. Left out, D is
            zero unless the held-out data needs it.
        stable: Return a model with a quadratic-stability certificate on its scheduling box, or
            raise `FitError`. It needs the default method, and at most 8 scheduling variables.
        noise: What else moves the measurements. "auto" finds that out, and says so in the notes.
            "white" is sensor noise alone: the records are taken as they are, and the model is
            trained in free run. "drift" removes a slow trend from the measurements. "coloured" is
            for unmeasured disturbances, and "feedback" for records taken under a controller. Both
            train on prediction errors, with a noise model.
        network: The hidden layers of μ. By default there is one layer of tanh neurons. For N
            samples its width is max(20, n_z n_p min(N / 10,000, 1)), and a model that is shrunk
            afterwards keeps that width. With `method="paper"` the width is 10.
        optimizer: A `Search` for the default method, an `Adam` for the paper's.
        weights: The weights Γ in the costs.
        validation: Data for choosing among candidates, which is never trained on. Left out, a
            fifth of `data` is held out for that, and trained on in the end. The paper's method
            only reports its score on it.
        seed: The same seed, data and options give the same model on the same machine, with any
            number of cores. No global random state is used or changed.
        progress: Whether to report on standard error. The bar shows only in a terminal or notebook.
    """
    task = task_for(**locals())
    about_data = warn_about_data(task)
    if method == "paper":
        model, cautions = _by_paper(task, validation)
    else:
        model, cautions = default.fit(task)
    for caution in cautions:
        warn(caution, FitWarning)
    notes = (*about_data, *model.training.notes)
    return replace(model, training=replace(model.training, notes=notes))


def fit_projection(
    data: Dataset,
    *,
    order: int,
    projection: str | Autoencoder = "linear",
    lags: int | None = None,
    offsets: bool = True,
    method: str = "auto",
    weights: Weights | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Projection:
    """The first step of `fit` alone, with the same options. Pass the result as `projection=`."""
    task = task_for(**locals())
    if task.given is not None or task.order is None:
        raise OptionError('fit_projection needs an order, and "linear" or an autoencoder to learn.')
    if method == "paper":
        from pyrolpv.training.paper.recipe import learn_projection

        return learn_projection(task, task.order)[0]
    for fault in task.faults:
        warn(fault, FitWarning)
    return shortcuts.projection(task, task.order)


def task_for(data: Dataset, **options: Any) -> Task:
    """The checked task, with `fit`'s default for each option that is not given."""
    options = (fit.__kwdefaults__ or {}) | options
    if options["start"] is not None:
        options |= implied_by_start(data, options)
    task = checked_task(data, options)
    capacity.check(task)
    if task.method == "paper":
        return replace(task, noise="white")
    return task if task.noise == "white" else _mended(task)


def _mended(task: Task) -> Task:
    """The task on its data without wild samples and held values."""
    data, faults = screening.screened(task.data)
    validation = task.options["validation"]
    if validation is not None:
        validation, more = screening.screened(validation)
        faults += [f"In validation: {fault}" for fault in more]
    if data is not task.data or validation is not task.options["validation"]:
        task = checked_task(data, {**task.options, "validation": validation})
    return replace(task, faults=tuple(faults))


def warn_about_data(task: Task) -> list[str]:
    """Warn of bad samples and of inputs that cannot identify the plant, before any training."""
    about_data = [*task.faults, *constant_signals.cautions(task.data), *excitation.cautions(task)]
    for caution in about_data:
        warn(caution, FitWarning)
    return about_data


def _by_paper(task: Task, validation: Dataset | None) -> tuple[Model, list[str]]:
    from pyrolpv.training.paper import recipe

    order, n_p, notes = task.order, task.n_scheduling, list(task.notes)
    if order is None or n_p is None:
        # The paper leaves both sizes to the user.
        order, n_p, notes = shortcuts.chosen_sizes(
            replace(task, autoencoder=None, weights=Weights())
        )
    return recipe.fit(task, order, n_p, notes, validation)
