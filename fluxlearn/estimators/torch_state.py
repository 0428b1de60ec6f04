"""Keeps the caller's global torch settings away from a fit or a prediction, and unchanged."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import torch
from threadpoolctl import threadpool_limits


@contextmanager
def torch_defaults(one_thread: bool = False, gradients: bool = False) -> Iterator[None]:
    """Shield the work from the caller's global torch settings, and put them back after it.

    Patches are too small to gain from threads. On one, a fit is the same in any process, and
    parallel searches never oversubscribe the cores.
    """
    with ExitStack() as stack:
        stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch.set_grad_enabled(gradients))
        if torch.get_default_device().type != "cpu":
            stack.enter_context(torch.device("cpu"))
        if one_thread:
            stack.callback(torch.set_num_threads, torch.get_num_threads())
            stack.enter_context(threadpool_limits(1))
            torch.set_num_threads(1)
        yield
