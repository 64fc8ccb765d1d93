"""From what a user gives `neural` to a PyTorch module, a loss for each row, and plain arrays."""

import copy
import inspect
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.func import vmap
from torch.nn import functional

from emulator.errors import InputError, check_choice, check_integer
from emulator.objectives.torch_module import drawing_from
from emulator.problems.local_data import check_size

Loss = Callable[[Any, Any], Any]

#: By name: the loss of each row, and what its targets are.
LOSSES: dict[str, tuple[Loss, str]] = {
    "cross-entropy": (partial(functional.cross_entropy, reduction="none"), "classes"),
    "logistic": (lambda scores, labels: functional.softplus(-labels * scores), "two classes"),
    "squared": (lambda fits, targets: (fits - targets) ** 2 / 2, "numbers"),
}


def check_model(model: Any) -> list[int] | None:
    """The hidden widths, unless it is a module."""
    if isinstance(model, nn.Module):
        return None
    if not isinstance(model, list | tuple):
        raise InputError(
            f"model must be a torch.nn.Module, or a list of hidden widths such as [32], not "
            f"{model!r:.60}.",
            key="model",
        )
    return [check_integer("A hidden width", width, 1) for width in model]


def perceptron(widths: Sequence[int], seed: int) -> Any:
    check_size("The network", sum(a * b for a, b in pairwise(widths)))
    with drawing_from(seed):
        layers = [layer for pair in pairwise(widths) for layer in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(*layers[:-1])


def flattened(source: Any) -> tuple[Any, tuple[int, ...] | None]:
    """With tensors as arrays, and a flat row for each sample; and any shape that samples had."""
    if torch.is_tensor(source):
        return source.numpy(force=True), None
    if not isinstance(source, tuple) or len(source) != 2:
        return source, None
    features, targets = (flattened(part)[0] if torch.is_tensor(part) else part for part in source)
    if isinstance(features, np.ndarray) and features.ndim > 2 and features.size:
        return (features.reshape(len(features), -1), targets), features.shape[1:]
    return (features, targets), None


def name_of(loss: Any) -> str | None:
    """None for a user's own, and where none is given."""
    return None if loss is None or callable(loss) else check_choice("loss", loss, list(LOSSES))


def by_row(loss: Any, outputs: Any, targets: Any) -> Loss:
    """A function of outputs (rows, k) and targets, tried on these, that gives each row's loss."""
    if isinstance(loss, str):
        loss = LOSSES[loss][0]
    elif hasattr(loss, "reduction"):
        loss = copy.deepcopy(loss)
        loss.reduction = "none"
    elif inspect.isfunction(loss) and "reduction" in inspect.signature(loss).parameters:
        loss = partial(loss, reduction="none")
    found = partial(_of_outputs, loss)
    fits, targets = torch.tensor(outputs, requires_grad=True), torch.tensor(targets)
    try:
        if not found(fits, targets).ndim:  # a mean or a sum, which are alike for a single row
            found = partial(_of_outputs, vmap(lambda fit, target: loss(fit[None], target[None])))
        losses = found(fits, targets)
        if losses.shape != targets.shape or not losses.requires_grad:
            raise ValueError(f"it gives {losses!r:.60}")
    except Exception as error:
        raise InputError(
            f"The loss does not take outputs of shape {tuple(fits.squeeze(1).shape)} and targets "
            f"of type {targets.dtype}: {error}. It must give a differentiable loss for each row, "
            "or their mean.",
            key="loss",
        ) from error
    return found


def _of_outputs(loss: Loss, outputs: Any, targets: Any) -> Any:
    """A lone output loses its axis, so that it does not broadcast against the targets."""
    return loss(outputs.squeeze(1), targets)
