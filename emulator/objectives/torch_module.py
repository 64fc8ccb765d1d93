"""A PyTorch module and its loss, as functions of flat NumPy weights.

Only `problems.neural` imports this. The arithmetic is in the module's own precision. A call with
a seed is in training mode, and a call without one in evaluation mode.
"""

import copy
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch.func import functional_call, vmap

from emulator.arrays import Floats
from emulator.errors import InputError, name_some
from emulator.objectives.module_loss import Examples

# A call swaps weights into the module, and may seed the generator that all threads share.
_LOCK = threading.RLock()
_ACTIVATION_WORK = 10  # for each output of a layer, in multiply-adds of a built-in loss


@contextmanager
def one_thread() -> Iterator[None]:
    """PyTorch rounds differently for each count of threads."""
    with _LOCK, np.errstate(over="ignore"):
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


@contextmanager
def drawing_from(seed: int) -> Iterator[None]:
    """Dropout takes no generator, so the global one is borrowed."""
    with _LOCK:
        before = torch.get_rng_state()
        torch.default_generator.manual_seed(seed % 2**64)
        try:
            yield
        finally:
            torch.set_rng_state(before)


class TorchModule:
    """It takes rows of that `shape`, such as the `features`, and keeps copies of `module`.

    Attributes:
        start: The trainable weights, one parameter after another.
        outputs: The count for each row.
        row_work: Roughly what a row's gradient costs.
        draws: Whether it is random, as with dropout.
    """

    #: From outputs and targets to a number for each row. It is set once `outputs` is known.
    loss: Callable[[Any, Any], Any]

    def __init__(self, module: Any, features: Any, shape: tuple[int, ...], seed: int) -> None:
        self._shape, self._training = shape, copy.deepcopy(module).cpu()
        if not module.training:  # otherwise, layers that the user has frozen with eval() stay so
            self._training.train()
        self._dtype = _precision(self._training)
        self.precision = torch.empty(0, dtype=self._dtype).numpy().dtype
        with one_thread(), drawing_from(seed):
            self._study(features)
        self._evaluating = copy.deepcopy(self._training).eval()
        # A tied parameter is named once.
        trained = {n: p for n, p in self._training.named_parameters() if p.requires_grad}
        ends = np.cumsum([0, *(p.numel() for p in trained.values())]).tolist()
        self._pieces = {
            name: (slice(low, high), tuple(trained[name].shape))
            for name, low, high in zip(trained, ends, ends[1:], strict=False)
        }
        self.start: Floats = torch.cat([p.detach().ravel() for p in trained.values()]).numpy()
        self.start = self.start.astype(float)
        self._stacks = not self.draws and self._can_stack(features)

    def with_weights(self, x: Floats) -> Any:
        with one_thread():
            module = copy.deepcopy(self._evaluating)
        for name, values in self._weights(x).items():
            module.get_parameter(name).data = values
        return module

    def scores(self, x: Floats, examples: Examples) -> tuple[Floats, Floats]:
        """Each row's loss and outputs."""
        losses, outputs = [], []
        with one_thread(), self._seeded(None), torch.no_grad():
            weights = self._weights(x)
            for some in examples.in_passes():
                found = functional_call(self._evaluating, weights, self._inputs([some.B])[0])
                outputs.append(found := found.reshape(len(some.b), -1))
                losses.append(self.loss(found, self._targets([some])))
            return torch.cat(losses).double().numpy(), torch.cat(outputs).double().numpy()

    def gradient(self, x: Floats, examples: Examples, seed: int | None) -> Floats:
        """Of the weighted sum of the losses."""
        module = self._evaluating if seed is None else self._training
        with one_thread(), self._seeded(seed), torch.enable_grad():
            weights = self._weights(x, requires_grad=True)
            for some in examples.in_passes():
                self._backward(functional_call(module, weights, self._inputs([some.B])[0]), [some])
            return self._flat_gradient(weights, x.shape)

    def gradients(self, x: Floats, batches: Sequence[Examples], seeds: Sequence[Any]) -> Floats:
        """For agents with equally many rows, which together fit in one pass."""
        if not self._stacks or len(x) == 1:
            return np.array([self.gradient(*own) for own in zip(x, batches, seeds, strict=True)])
        module = self._evaluating if seeds[0] is None else self._training
        with one_thread(), torch.enable_grad():
            weights = self._weights(x, requires_grad=True)
            self._backward(self._stacked(module, weights, [some.B for some in batches]), batches)
            return self._flat_gradient(weights, x.shape)

    def _stacked(self, module: Any, weights: dict[str, Any], features: Sequence[Any]) -> Any:
        return vmap(lambda *own: functional_call(module, *own))(weights, self._inputs(features))

    def _backward(self, outputs: Any, batches: Sequence[Examples]) -> None:
        targets = self._targets(batches)
        weights = np.concatenate([some.weights for some in batches])
        losses = self.loss(outputs.reshape(len(targets), -1), targets)
        (losses * torch.tensor(weights, dtype=losses.dtype)).sum().backward()

    def _flat_gradient(self, weights: dict[str, Any], shape: tuple[int, ...]) -> Floats:
        flat = np.empty(shape)
        for name, (piece, _) in self._pieces.items():
            found = weights[name].grad  # None for a parameter that goes unused
            flat[..., piece] = 0 if found is None else found.numpy().reshape(*shape[:-1], -1)
        return flat

    def _seeded(self, seed: int | None) -> Any:
        return drawing_from(seed or 0) if self.draws else nullcontext()

    # These copy into PyTorch's own memory. Its alignment is fixed, and so its rounding, and a
    # module that works in place cannot reach the data.

    def _weights(self, x: Floats, requires_grad: bool = False) -> dict[str, Any]:
        weights = {}
        for name, (piece, shape) in self._pieces.items():
            weights[name] = torch.empty((*x.shape[:-1], *shape), dtype=self._dtype)
            weights[name].numpy().reshape(*x.shape[:-1], -1)[:] = x[..., piece]
            weights[name].requires_grad = requires_grad
        return weights

    def _inputs(self, features: Sequence[Any]) -> Any:
        inputs = torch.empty((len(features), *features[0].shape), dtype=self._dtype)
        for own, B in zip(inputs.numpy(), features, strict=True):
            own[:] = B.toarray() if sparse.issparse(B) else B
        return inputs.reshape(*inputs.shape[:2], *self._shape)

    def _targets(self, batches: Sequence[Examples]) -> Any:
        return torch.tensor(np.concatenate([some.b for some in batches]))

    def _study(self, features: Any) -> None:
        """Find what it does with some rows, and refuse what cannot be served."""
        module, rows = self._training, features.shape[0]
        try:
            module(self._inputs([features])[0])  # which gives a lazy layer its parameters
        except Exception as error:
            raise InputError(
                f"The model cannot take rows of shape {self._shape} and type {self._dtype}: "
                f"{error}. Make its first layer fit them. nn.Unflatten gives them another shape.",
                key="model",
            ) from error
        buffers = {name: values.clone() for name, values in module.named_buffers()}
        generator = torch.get_rng_state()
        output = module(self._inputs([features])[0])
        self.draws = not torch.equal(generator, torch.get_rng_state())
        changed = [n for n, now in module.named_buffers() if not torch.equal(now, buffers[n])]
        if changed:
            raise InputError(
                f"Training changes the model's buffers {name_some(changed)}, and agents exchange "
                "only parameters. In place of batch norm use nn.GroupNorm or nn.LayerNorm, or set "
                "track_running_stats=False, or freeze the layer with its eval().",
                key="model",
            )
        shape = tuple(output.shape) if torch.is_tensor(output) else ()
        if shape[:1] != (rows,) or np.prod(shape[2:]) != 1 or not output.requires_grad:
            raise InputError(
                f"For {rows} rows the model gives {shape or type(output).__name__}. It must give "
                f"one tensor of shape ({rows}, outputs) that depends on its trainable parameters.",
                key="model",
            )
        self.outputs: int = output.numel() // rows
        self.row_work = _work(copy.deepcopy(module), self._inputs([features])[0]) // rows

    def _can_stack(self, features: Any) -> bool:
        """vmap fails for some layers, such as recurrent ones, or warns that it only loops."""
        weights = self._weights(np.tile(self.start, (2, 1)), requires_grad=True)
        with one_thread(), drawing_from(0), warnings.catch_warnings(action="error"):
            try:
                for module in (self._training, self._evaluating):
                    self._stacked(module, weights, [features] * 2).sum().backward()
            except Exception:
                return False
        return True


def _precision(module: Any) -> Any:
    kinds = {p.dtype for p in module.parameters() if p.requires_grad}
    if kinds not in ({torch.float32}, {torch.float64}):
        raise InputError(
            "The model needs trainable parameters that are all float32 or all float64, but it has "
            f"{name_some(sorted(map(str, kinds))) or 'none'}.",
            key="model",
        )
    return kinds.pop()


def _work(module: Any, inputs: Any) -> int:
    """Each output of a layer takes a row of its matrices, at half the cost of a built-in loss."""
    work = [0.0]

    def count(layer: Any, _: Any, output: Any) -> None:
        widths = [p[0].numel() for p in layer.parameters(recurse=False) if p.ndim > 1]
        if torch.is_tensor(output := output[0] if isinstance(output, tuple) else output):
            work.append(output.numel() * (_ACTIVATION_WORK + sum(widths) / 2))

    for layer in module.modules():
        if not isinstance(layer, torch.jit.ScriptModule):  # which takes no hooks
            layer.register_forward_hook(count)
    module(inputs)
    return int(max(sum(work), len(inputs) * sum(p.numel() for p in module.parameters()) / 2))
