import numpy as np
import torch

from fluxlearn.paper.optimizer import NaturalGradient


def test_the_natural_gradient_solves_an_ill_conditioned_problem_up_to_its_prior_penalty():
    spread = torch.tensor([1e-4, 1.0, 1e4], dtype=torch.float64)
    weights = torch.zeros(1, 3, dtype=torch.float64, requires_grad=True)
    optimizer = NaturalGradient(
        [{"params": [weights], "factor": spread.diag()[None], "prior_penalty": 1}], 0
    )
    for rate in np.linspace(0.2, 0, 80):
        optimizer.param_groups[0]["lr"] = rate
        optimizer.zero_grad()
        ((weights / spread - 1).square().sum() / 2).backward()
        optimizer.step()
    np.testing.assert_allclose((weights / spread).detach(), 0.5, atol=0.01)
