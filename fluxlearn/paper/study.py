"""The fit of a stencil network: by the paper's own recipe, or from a solved last layer."""

import numpy as np
import torch

from fluxlearn.judging.held_out import HeldOutWindows, split
from fluxlearn.judging.judge import Candidate, Choice, Judge
from fluxlearn.models.rollout import Rollout
from fluxlearn.net import RolloutNet
from fluxlearn.paper import fast_recipe, paper_recipe
from fluxlearn.paper.training import train
from fluxlearn.report.causes import Remedy
from fluxlearn.report.examination import Findings, examine
from fluxlearn.settings import Settings
from fluxlearn.trajectories import Trajectories
from fluxlearn.windows.patches import Sampler


class NetworkStudy:
    """Windows, and a network with random weights. ``examples`` is as in ``Study``."""

    def __init__(self, data: Trajectories, settings: Settings, seed: int) -> None:
        self.data = data
        self.settings = settings
        self.rng = np.random.default_rng(seed)
        self.recipe = paper_recipe if settings.recipe == "paper" else fast_recipe
        prepared = self.recipe.prepare(data, settings, self.rng)
        self.rollout = Rollout(prepared.blueprint, torch.Generator().manual_seed(seed))
        self.prepared = prepared.with_halo(self.rollout)
        self.examples = prepared.examples

    def train(self) -> tuple[Choice, RolloutNet]:
        """Returns the judged model, and the net with the history."""
        windows = self.prepared.windows
        settings = self.settings
        parts = split(windows, self.recipe.HELD_OUT, self.rng)
        training = Sampler(windows, parts.training, self.rng)
        held_out = Sampler(windows, parts.held_out, self.rng)
        plan = self.recipe.plan(self.rollout, training, held_out, settings)
        net = train(self.rollout, plan, settings)
        return Choice(Judge(HeldOutWindows(windows, parts)), Candidate(self.rollout)), net

    def examine(self, choice: Choice, names: list[str], helps: Remedy) -> Findings:
        """As in ``Study``."""
        return examine(self.data, self.prepared, choice, names, self.rng, helps)
