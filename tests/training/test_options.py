import numpy as np
import pytest
from records import lpv, lpv_data

import pyrolpv
from pyrolpv import Adam, DataError, Dataset, Layers, OptionError, Search, Structure, Weights
from pyrolpv.training.auto.choosing import trainings
from pyrolpv.training.paper.lpv_network import LpvNetwork

X, U, Y = lpv()
CENTRED = pyrolpv.Projection(Q=np.eye(2), W=np.eye(2), x_offset=np.ones(2))
TRANSITIONS = Dataset.from_transitions(x=X[:-1], x_next=X[1:], u=U)


@pytest.fixture(autouse=True)
def no_training(monkeypatch):
    monkeypatch.delattr(trainings, "improve")
    monkeypatch.delattr(LpvNetwork, "train")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(order=0), "order must be a whole number of at least 1"),
        (dict(order=2.5), "whole number"),
        (dict(order=True), "whole number"),
        (dict(n_scheduling=-1), "n_scheduling must be"),
        (dict(lags=0), "lags must be"),
        (dict(seed=None), "seed must be"),
        (dict(offsets="no"), "offsets must be True or False"),
        (dict(method="papers"), "Did you mean 'paper'"),
        (dict(projection="pca"), "Unknown projection 'pca'"),
        (dict(projection=None), "Unknown projection"),
        (dict(projection=np.ones((1, 2))), "transposed"),
        (dict(projection=np.ones((2, 2))), "independent"),
        (dict(projection=np.eye(2, 1)), "given projection has 1"),
        (dict(network=(10,)), "must be a pyrolpv.Layers"),
        (dict(optimizer=Adam()), "must be a pyrolpv.Search"),
        (dict(optimizer=Search(), method="paper"), "must be a pyrolpv.Adam"),
        (dict(optimizer=Adam(device="abacus"), method="paper"), "cannot use the device"),
        (dict(stable=True, method="paper"), "default method"),
        (dict(stable=True, n_scheduling=12), "vertices"),
        (dict(structure=Structure(schedule_on="speed")), "Unknown schedule_on entry 'speed'"),
        (dict(structure=Structure(constant="ABCD")), "n_scheduling=0"),
        (dict(structure=Structure(schedule_on="z2"), order=None), "needs a given order"),
        (dict(weights=Weights(state=[1, 0])), "in place of zeros"),
        (dict(weights=Weights(state=[1, 2]), projection=np.eye(2)), "that is given"),
        (dict(projection=CENTRED, offsets=False), "fitted with it too"),
        (dict(weights=Weights(dynamics=[1, 1])), "size 2, but needs 3"),
        (dict(weights=Weights(dynamics=np.eye(3))), "diagonals"),
        (dict(weights=Weights(state=[1, 1]), method="paper"), "autoencoder only"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(OptionError, match=message):
        pyrolpv.fit(lpv_data(), **dict(order=2, n_scheduling=1) | options)


@pytest.mark.parametrize("method", ["auto", "paper"])
@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (X, {}, DataError, "must be a pyrolpv.Dataset"),
        (lpv_data(x=None), dict(projection=np.eye(4, 2)), OptionError, "give lags="),
        (lpv_data(count=6), {}, DataError, "too few samples"),
        (lpv_data(count=6), dict(lags=9), DataError, "too few samples"),
        (Dataset(x=X.T), {}, DataError, "transposed"),
        (lpv_data(), dict(order=3), OptionError, "above the rank of the state data, which is 2"),
        (lpv_data(x=np.c_[X, X]), dict(order=3), OptionError, "which is 2"),
        (lpv_data(x=0 * X, y=0 * Y), {}, DataError, "never change"),
        (TRANSITIONS, dict(lags=2), OptionError, "time order"),
        (lpv_data(), dict(validation=lpv_data(u=None)), DataError, "0 inputs, but the training"),
        (lpv_data(), dict(validation=(U, Y)), DataError, "Dataset"),
    ],
)
def test_data_that_does_not_suit(data, options, error, message, method):
    with pytest.raises(error, match=message):
        pyrolpv.fit(data, **dict(order=2, n_scheduling=1, method=method) | options)


def test_an_unknown_option_is_named():
    with pytest.raises(TypeError, match="n_schedulling"):
        pyrolpv.fit(lpv_data(), n_schedulling=2)


@pytest.mark.parametrize(
    ("group", "settings"),
    [
        (Layers, dict(widths=[0])),
        (Layers, dict(activation="step")),
        (Adam, dict(learning_rate=0)),
        (Search, dict(effort=-1)),
        (Structure, dict(constant="E")),
        (Structure, dict(schedule_on=[])),
        (Weights, dict(state=[1, -1])),
        (Weights, dict(state=[[1, 1], [0, 1]])),
        (pyrolpv.Autoencoder, dict(encoder=10)),
    ],
)
def test_groups_check_themselves(group, settings):
    with pytest.raises(OptionError):
        group(**settings)
