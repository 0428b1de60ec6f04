"""Tries the advice for a poor fit before it is given."""

from dataclasses import replace
from typing import Any

import torch

from fluxlearn.fitting.study import study_of
from fluxlearn.judging.judge import Choice
from fluxlearn.paper.study import NetworkStudy
from fluxlearn.report.causes import Remedy
from fluxlearn.report.verdict import DEFAULT_FLUX
from fluxlearn.settings import Settings
from fluxlearn.trajectories import Trajectories
from fluxlearn.warn import muted

# Advice helps if it leaves at most this share of the score.
MENDED = 0.5


def remedy(choice: Choice, own: Trajectories, settings: Settings, seed: int) -> Remedy:
    """Tries advice before it is given. A physical flux is only started, which is the quick part."""

    def helps(params: dict[str, Any], data: Trajectories | None = None) -> bool:
        # One more fit by the paper's recipe may take days.
        if settings.amended is None or settings.recipe == "paper":
            return False
        data = data or own
        try:
            with muted():
                if params == DEFAULT_FLUX:
                    other = Settings(
                        "structured", settings.sides, (2, 3), screening=settings.screening
                    )
                else:
                    other = replace(settings.amended(data, params), callbacks=(), verbose=False)
                if other.upwind:
                    tried = study_of(data, other, seed).start()
                else:
                    with torch.enable_grad():
                        tried = NetworkStudy(data, other, seed).train()[0]
        except (ValueError, FloatingPointError):
            # The advice would be refused.
            return False
        judgement = tried.judgement
        return judgement.is_measured and judgement.score < MENDED * min(choice.judgement.score, 1)

    return helps
