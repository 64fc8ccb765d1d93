"""A neural network, fitted to dealt data. PyTorch is imported only when one is made."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from emulator.arrays import Floats
from emulator.errors import InputError
from emulator.objectives import Objective, Problem, checks
from emulator.objectives.module_loss import Examples, ModuleLoss
from emulator.problems.dealing import places_by_name
from emulator.problems.local_data import Dealt, LocalData, Request, check_options

if TYPE_CHECKING:
    import torch

_TRIED_ROWS = 5
_CLASS_ROWS = 10  # whole numbers that repeat less often, on average, are taken for measurements
_USUAL_BATCH = 32
# Beside its rows, an agent's round costs so many multiply-adds: for the call, and for each weight.
_CALL_WORK, _WEIGHT_WORK = 500_000, 100
_MEASURING_PASSES, _MEASURING_SHARE = 1.5, 0.1  # over all rows; and of the rounds' own work
_KEPT_NUMBERS = 2**16  # of the iterates, for each round that is played


class NeuralProblem(Problem):
    """What `neural` gives: a `Problem` over the trainable weights of a module."""

    _module: Any
    _groups: tuple[Any, ...] = ()

    def model(self, x: ArrayLike) -> "torch.nn.Module":
        """Make a module with given weights.

        Args:
            x: The weights, of shape (p,), such as a trace's `solution`.

        Returns:
            A new copy of the module, in evaluation mode.

        Raises:
            InputError: If `x` has the wrong shape.
        """
        if len(weights := checks.vector("x", x)) != self.dim:
            raise InputError(f"x has {len(weights):,} weights, but the model has {self.dim:,}.")
        return self._module.with_weights(weights)

    def _for_agents(self, labels: Sequence[Hashable]) -> Problem:
        fits = self._groups and len(labels) == len(self)
        if (places := places_by_name(self._groups, labels) if fits else None) is None:
            return self
        problem = Problem([self._objectives[place] for place in places], start=self.start)
        problem._metrics, problem._record_every = self._metrics, self._record_every
        note = "The groups are named after agents, and each agent holds its own rows."
        return problem._noting([*self.notes, note])

    def ordered(self, labels: Sequence[Hashable]) -> Sequence[Objective]:
        return Problem.ordered(self._for_agents(labels), labels)


def neural(
    model: "torch.nn.Module | list[int]",
    agents: int = 10,
    *,
    data: object,
    loss: str | Callable[..., object] | None = None,
    seed: int = 0,
    deal: str = "even",
    concentration: float = 0.5,
    test: object = None,
    sample_weight: object = None,
    **reading: object,
) -> NeuralProblem:
    """Agent i holds the sum of a PyTorch module's losses over its rows. It needs the extra `torch`.

    x is the module's trainable parameters, and all agents start at their present values. The module
    itself is never changed. With `gradients.Minibatch`, DGD is D-PSGD and gradient-push is SGP.

    **The cost is a sum over rows, not a mean.** So a learning rate of 0.3 on 300 rows per agent is
    a step of 0.001. A step that is left out is chosen by trial runs of up to 200 rounds, and a much
    longer run may do better with a smaller one.

    There is no reference optimum, so watch `objective` and the test metrics. The residual may stay
    near 1 while a network learns. Each measurement is a pass over all rows, so only some rounds are
    kept unless you set `record_every`.

    Gradients are taken in training mode, and metrics in evaluation mode. Dropout masks depend only
    on the scenario's seed, the agent and its step. Do not draw from PyTorch's generator in another
    thread while a model with dropout runs. Agents exchange only parameters, so in place of batch
    norm use `nn.GroupNorm` or `nn.LayerNorm`, or set `track_running_stats=False`.

    The module runs on the CPU with one thread. Its inputs have its own type, float32 or float64, so
    an embedding must convert them itself. Each row has one target. SAGA and ADMM are refused, and
    nothing is preconditioned.

    Args:
        model: A module that maps a batch of rows to their outputs. Or else the hidden widths of a
            network of linear layers and ReLUs, such as `[32]`.
        agents: The count of agents.
        data: Anything that `read_dataset` takes. In a pair of features and targets, either may be
            a tensor, and the features may have more axes, as images do.
        loss: "cross-entropy", with an output for each class in sorted order; "squared", which is
            half the squared error; or "logistic", with one output for two classes. By default it is
            cross-entropy for several outputs, or for a list of widths whose targets look like
            classes, and otherwise squared. In Python it may be a PyTorch loss, or a function of
            outputs and targets that gives a number for each row or their mean. A lone output
            reaches it with the shape (rows,), and classes as integers from 0.
        seed: It decides Dirichlet shares, the rows that are held out, and any weights that `model`
            does not give.
        deal, concentration, test, sample_weight: As for `problems.lasso`.
        **reading: Options of `read_dataset`, such as `target`, `standardize` and `by`.

    Returns:
        A problem whose `model(x)` gives a module with the weights x.

    Raises:
        InputError: If PyTorch is missing, the data cannot be read, the model or the loss does not
            fit it, or training changes the model's buffers.
    """
    if find_spec("torch") is None:
        raise InputError('A neural network needs PyTorch: pip install "extrapush-emulator[torch]".')
    from emulator.objectives.torch_module import TorchModule
    from emulator.problems import torch_parts

    widths, name = torch_parts.check_model(model), torch_parts.name_of(loss)
    (data, shape), test = torch_parts.flattened(data), torch_parts.flattened(test)[0]
    sample_weight = torch_parts.flattened(sample_weight)[0]
    # The two sizes are the defaults for generated data, which mean that none was given.
    request = Request(agents, 256, 150, seed, data, deal, concentration, test, None, reading)
    some, has_classes = _first_look(data, sample_weight, reading)
    shape = (some.shape[1],) if widths is not None else shape or (some.shape[1],)
    module = None if widths is not None else TorchModule(model, some, shape, request.seed)
    if module and (module.outputs == 1 or loss is None):
        has_classes = module.outputs > 1
    if loss is None:
        loss = name = "cross-entropy" if has_classes else "squared"
    kind: Any = torch_parts.LOSSES[name][1] if name else "classes" if has_classes else "numbers"
    dealt = replace(request, targets=kind, sample_weight=sample_weight).local_data()
    if module is None:
        layers = torch_parts.perceptron([*shape, *(widths or ()), dealt.classes], request.seed)
        module = TorchModule(layers, some, shape, request.seed)
    if (name or kind == "classes") and module.outputs != dealt.classes:
        need = f"there are {dealt.classes:,} classes" if kind == "classes" else "its loss takes 1"
        raise InputError(
            f"The model gives {module.outputs:,} outputs for each row, but {need}. Give its last "
            f"layer {dealt.classes:,}, or choose another loss.",
            key="model",
        )
    problem = _problem(module, dealt, kind, lambda *tried: torch_parts.by_row(loss, *tried))
    by = f"the {name} loss" if name else "the loss that was given"
    return problem._noting([f"The network has {problem.dim:,} weights to train, by {by}."])


def _first_look(data: Any, sample_weight: Any, reading: dict[str, Any]) -> tuple[Any, bool]:
    """A few rows, and whether the targets look like classes. How to read them depends on both."""
    from emulator.problems.labels import AS_WRITTEN
    from emulator.readers import read_dataset

    check_options(reading, read_dataset)
    options: Any = reading | {"positive": AS_WRITTEN, "sample_weight": sample_weight}
    read = read_dataset(data, **options)
    values = np.unique(read.targets)
    are_few = _CLASS_ROWS * len(values) <= len(read.targets)
    are_classes = values.dtype == object or (are_few and not any(values % 1))
    return read.features[np.arange(_TRIED_ROWS) % len(read.targets)], are_classes


def _problem(module: Any, data: LocalData, kind: str, by_row: Callable[..., Any]) -> NeuralProblem:
    def examples(B: Any, b: Floats, weights: Floats | None) -> Examples:
        b = b.astype(np.int64 if kind == "classes" else module.precision)
        return Examples(
            B.astype(module.precision), b, np.ones(len(b)) if weights is None else weights
        )

    dealt = cast(Dealt, data.rows_of)
    rows = examples(dealt.features, dealt.targets, data.weights)
    targets = np.resize(rows.b, _TRIED_ROWS)
    module.loss = by_row(np.full((_TRIED_ROWS, module.outputs), 0.5, module.precision), targets)
    shares = (rows.at(slice(*ends)) for ends in zip(dealt.starts, dealt.stops, strict=True))
    objectives = [Objective(ModuleLoss(module, own) if len(own.b) else None) for own in shares]
    problem = NeuralProblem(objectives, start=module.start)._noting(data.notes)
    problem._module, problem._groups = module, data.groups
    if data.held_out is not None:
        scores = _Scores(module, examples(*data.held_out(), data.held_out_weights))
        problem._metrics = {"test_loss": scores.test_loss}
        if kind != "numbers":
            problem._metrics["test_accuracy"] = scores.test_accuracy
    problem._record_every = _cheap_interval(module, len(rows.b), len(objectives))
    return problem


def _cheap_interval(module: Any, rows: int, agents: int) -> int:
    """The rounds between measurements, as 1, 2 or 5 times a power of ten."""
    dim = len(module.start)
    a_round = agents * (_USUAL_BATCH * module.row_work + _WEIGHT_WORK * dim + _CALL_WORK)
    least = _MEASURING_PASSES * (rows * module.row_work + a_round) / (_MEASURING_SHARE * a_round)
    least = max(least, agents * dim / _KEPT_NUMBERS)
    power = 10 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


@dataclass(frozen=True, eq=False)
class _Scores:
    module: Any
    held_out: Examples

    def test_loss(self, x: Floats) -> float:
        return self._mean(self.module.scores(x, self.held_out)[0])

    def test_accuracy(self, x: Floats) -> float:
        outputs = self.module.scores(x, self.held_out)[1]
        predicted = outputs.argmax(axis=1) if outputs.shape[1] > 1 else np.sign(outputs[:, 0])
        return self._mean(predicted == self.held_out.b) if np.isfinite(outputs).all() else np.nan

    def _mean(self, by_row: Floats) -> float:
        return float(np.average(by_row, weights=self.held_out.weights))
