"""skorch runs the loop: callbacks, interruptions, failures and seeds."""

import pickle
import random
import signal

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GridSearchCV
from skorch import NeuralNet
from skorch.callbacks import (
    Callback,
    Checkpoint,
    EarlyStopping,
    EpochScoring,
    LRScheduler,
    ProgressBar,
)

pytestmark = pytest.mark.usefixtures("brief")


class Recorder(Callback):
    def initialize(self):
        self.events_, self.rates_, self.weights_ = [], [], []
        return self

    def on_train_begin(self, net, **kwargs):
        self.events_.append("begin")

    def on_epoch_begin(self, net, **kwargs):
        self.rates_.append(net.optimizer_.param_groups[0]["lr"])

    def on_epoch_end(self, net, **kwargs):
        self.events_.append("epoch")
        self.weights_.append({k: v.clone() for k, v in net.module_.state_dict().items()})

    def on_train_end(self, net, **kwargs):
        self.events_.append("end")


class CtrlC(Callback):
    presses = 0

    def on_batch_end(self, net, **kwargs):
        CtrlC.presses += 1
        signal.default_int_handler(signal.SIGINT, None)


class Spoil(Callback):
    """Multiplies the weights by ``factor`` as an epoch begins."""

    def __init__(self, epoch, factor=np.nan):
        self.epoch, self.factor = epoch, factor

    def on_epoch_begin(self, net, **kwargs):
        if len(net.history) == self.epoch:
            for parameter in net.module_.parameters():
                parameter.data *= self.factor


def same_weights(model, weights):
    return all(torch.equal(v, weights[k]) for k, v in model.net_.module_.state_dict().items())


def test_a_callback_sees_the_whole_fit(tiny, kind):
    recorder = Recorder()
    model = tiny.fit(kind, tiny.scalar(), max_epochs=3, callbacks=[("mine", recorder)])
    assert recorder.events_ == ["begin", "epoch", "epoch", "epoch", "end"]
    assert isinstance(model.net_, NeuralNet)
    assert model.loss_curve_ == model.net_.history[:, "train_loss"]
    assert len(model.loss_curve_) == 3


def test_early_stopping_ends_a_fit_quietly(tiny, kind):
    never_enough = EarlyStopping(patience=2, threshold=1e9, threshold_mode="abs")
    model = tiny.fit(kind, tiny.scalar(), max_epochs=50, callbacks=[never_enough])
    assert len(model.loss_curve_) == 3


def test_a_scheduler_takes_the_place_of_the_cosine_decay(tiny, kind):
    recorder, halving = Recorder(), LRScheduler("StepLR", step_size=1, gamma=0.5)
    tiny.fit(kind, tiny.scalar(), max_epochs=3, learning_rate=0.01, callbacks=[halving, recorder])
    assert_allclose(recorder.rates_, [0.01, 0.005, 0.0025])


def test_a_checkpoint_holds_the_weights_of_its_epoch(tiny, kind, tmp_path):
    recorder, checkpoint = Recorder(), Checkpoint(monitor=None, dirname=tmp_path)
    tiny.fit(kind, tiny.scalar(), max_epochs=2, callbacks=[checkpoint, recorder])
    stored = torch.load(tmp_path / "params.pt")
    assert all(torch.equal(stored[name], value) for name, value in recorder.weights_[-1].items())
    assert {"history.json", "optimizer.pt"} < {path.name for path in tmp_path.iterdir()}


def test_epoch_scoring_takes_a_function_of_the_net(tiny):
    scoring = EpochScoring(lambda net, X, y: len(net.history), name="mine", use_caching=False)
    model = tiny.fit("rate", tiny.scalar(), max_epochs=2, callbacks=[scoring])
    assert model.net_.history[:, "mine"] == [1, 2]
    with pytest.raises(ValueError, match="use_caching=False"):
        tiny.fit("rate", tiny.scalar(), callbacks=[EpochScoring("r2")])


def test_the_best_weights_on_held_out_windows_are_kept(tiny):
    recorder = Recorder()
    model = tiny.fit("rate", tiny.scalar(), max_epochs=3, callbacks=[Spoil(3, 4.0), recorder])
    best = np.argmin(model.net_.history[:, "valid_loss"])
    assert best < 2 and same_weights(model, recorder.weights_[best])


def test_ctrl_c_stops_a_fit(tiny, kind):
    model = tiny.make(kind, callbacks=[CtrlC(), EarlyStopping()])
    with pytest.raises(KeyboardInterrupt):
        model.fit(tiny.scalar())
    with pytest.raises(NotFittedError):
        model.predict(tiny.scalar())


def test_ctrl_c_inside_early_stopping_is_still_ctrl_c(tiny):
    class Interrupted(EarlyStopping):
        def on_epoch_end(self, net, **kwargs):
            signal.default_int_handler(signal.SIGINT, None)

    with pytest.raises(KeyboardInterrupt):
        tiny.fit("rate", tiny.scalar(), callbacks=[Interrupted()])


def test_ctrl_c_stops_a_whole_search(tiny, monkeypatch):
    monkeypatch.setattr(CtrlC, "presses", 0)
    search = GridSearchCV(tiny.make("regularized", callbacks=[CtrlC()]), {"lam": [0, 1]}, cv=2)
    with pytest.raises(KeyboardInterrupt):
        search.fit(tiny.scalar())
    assert CtrlC.presses == 1


def test_a_non_finite_loss_from_random_weights_is_an_error(tiny):
    with pytest.raises(FloatingPointError, match="non-finite in epoch 1.*learning_rate"):
        tiny.fit("rate", tiny.scalar(), recipe="paper", callbacks=[Spoil(1)])


@pytest.mark.parametrize("kind", ["mlp", "rate", "regularized"])
def test_a_non_finite_loss_later_keeps_the_best_weights(tiny, kind):
    with pytest.warns(ConvergenceWarning) as caught:
        model = tiny.fit(kind, tiny.scalar(), max_epochs=5, callbacks=[Spoil(3)])
    assert "non-finite in epoch 3" in str(caught[0].message)
    assert len(model.loss_curve_) == 2
    assert np.isfinite(model.predict(tiny.scalar())).all()


def test_a_failed_refit_leaves_the_old_fit(tiny):
    U = tiny.scalar()
    model = tiny.fit("rate", U)
    before = model.predict(U)
    for params, error in [
        ({"callbacks": [CtrlC()]}, KeyboardInterrupt),
        ({"callbacks": [Spoil(1)], "recipe": "paper"}, FloatingPointError),
        ({"dt": 0}, ValueError),
    ]:
        with pytest.raises(error):
            model.set_params(**params).fit(tiny.system())
        assert model.n_fields_ == 1
        assert_array_equal(model.predict(U), before)


def test_the_fitted_net_holds_no_callback_and_no_data(tiny):
    class Local(Callback):
        pass

    U = tiny.scalar(200)
    model = tiny.fit("rate", U, callbacks=[Local()])
    assert len(pickle.dumps(model.net_)) < U.nbytes / 4


def test_a_seed_repeats_a_fit_and_leaves_the_global_generators_alone(tiny, kind):
    def global_states():
        numpy_state = np.random.get_state()  # noqa: NPY002
        return pickle.dumps((random.getstate(), numpy_state, torch.get_rng_state().numpy()))

    U = tiny.scalar()
    before = global_states()
    first = tiny.fit(kind, U, random_state=5).predict(U)
    assert global_states() == before
    torch.rand(3)
    assert_array_equal(tiny.fit(kind, U, random_state=np.random.RandomState(5)).predict(U), first)
    assert not np.array_equal(tiny.fit(kind, U, random_state=6).predict(U), first)


def test_the_callers_torch_settings_neither_matter_nor_change(tiny, kind):
    U = tiny.scalar()
    expected = tiny.fit(kind, U).predict(U)
    torch.set_num_threads(2)
    try:
        with torch.inference_mode():
            model = tiny.fit(kind, U)
            assert (torch.is_grad_enabled(), torch.get_num_threads()) == (False, 2)
        torch.set_default_dtype(torch.float64)
        assert_allclose(model.predict(U), expected, atol=1e-12)
        assert np.isfinite(tiny.fit(kind, U).predict(U)).all()
    finally:
        torch.set_num_threads(1)
        torch.set_default_dtype(torch.float32)


def test_the_progress_bar(tiny, capsys):
    for verbose in (False, "auto"):
        tiny.fit("rate", tiny.scalar(), verbose=verbose)
        assert capsys.readouterr() == ("", "")
    model = tiny.fit("rate", tiny.scalar(), verbose=True, max_epochs=2)
    assert "2/2" in capsys.readouterr().err
    assert pickle.loads(pickle.dumps(model)).verbose


def test_skorchs_own_progress_bar(tiny, capsys):
    tiny.fit("rate", tiny.scalar(), callbacks=[ProgressBar()])
    assert capsys.readouterr().err
