"""The fit of a stencil network: by the paper's own recipe, or from a solved last layer."""

import numpy as np
import torch

from fluxlearn.models.rollout import Rollout
from fluxlearn.sampling.holdout import split
from fluxlearn.sampling.patches import Sampler
from fluxlearn.training.choice import Candidate, Choice
from fluxlearn.training.grid.held_out import HeldOutWindows
from fluxlearn.training.judge import Judge
from fluxlearn.training.loop.net import RolloutNet
from fluxlearn.training.loop.run import train
from fluxlearn.training.reporting.examination import examine
from fluxlearn.training.settings import Settings
from fluxlearn.training.stencil import network, paper
from fluxlearn.training.study import Findings, Remedy
from fluxlearn.trajectories import Trajectories


class NetworkStudy:
    """Windows, and a network with random weights. ``examples`` is as in ``Study``."""

    def __init__(self, data: Trajectories, settings: Settings, seed: int) -> None:
        self.data, self.settings = data, settings
        self.rng = np.random.default_rng(seed)
        self.recipe = paper if settings.recipe == "paper" else network
        prepared = self.recipe.prepare(data, settings, self.rng)
        self.rollout = Rollout(prepared.blueprint, torch.Generator().manual_seed(seed))
        self.prepared = prepared.with_halo(self.rollout)
        self.examples = prepared.examples

    def train(self) -> tuple[Choice, RolloutNet]:
        """Returns the judged model, and the net with the history."""
        windows, settings = self.prepared.windows, self.settings
        parts = split(windows, self.recipe.HELD_OUT, self.rng)
        training = Sampler(windows, parts.training, self.rng)
        held_out = Sampler(windows, parts.held_out, self.rng)
        plan = self.recipe.plan(self.rollout, training, held_out, settings)
        net = train(self.rollout, plan, settings)
        return Choice(Judge(HeldOutWindows(windows, parts)), Candidate(self.rollout)), net

    def examine(self, choice: Choice, names: list[str], helps: Remedy) -> Findings:
        """As in ``Study``."""
        return examine(self.data, self.prepared, choice, names, self.rng, helps)
