"""The rows that each agent holds in a ready-made problem: drawn at random, or read and dealt."""

import inspect
import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from emulator.arrays import Floats, Integers
from emulator.errors import (
    InputError,
    check_choice,
    check_integer,
    check_number,
    name_some,
    suggestion,
)
from emulator.limits import MAX_AGENTS, MAX_DIM, MAX_NUMBERS
from emulator.objectives.linear import weighted_squares
from emulator.problems import dealing, generated

_DEFAULT_DIM, _DEFAULT_ROWS = 256, 150
_DEFAULT_CLASSES = 3
_NAMED_COLUMNS = 20
_MODEL_OPTIONS = ("agents", "dim", "rows", "seed", "penalty")
_DATA_OPTIONS = ("data", "deal", "concentration", "test", "condition")
# Beyond these, round-off hides the smallest eigenvalue, or the eigenvectors take minutes.
_MOST_CONDITION, _MOST_CONDITIONED_DIM = 1e12, 4096

Rows = tuple[Any, Floats]  # features and targets


@dataclass(frozen=True, eq=False)
class Drawn:
    draw: Callable[[Integers], Rows]
    each: int

    def __call__(self, agents: Integers) -> Rows:
        """The rows of these agents, one agent after another."""
        features, targets = self.draw(agents)
        return features.reshape(targets.size, -1), targets.ravel()

    def counts(self, agents: Integers) -> Integers:
        return np.full(len(agents), self.each)


@dataclass(frozen=True, eq=False)
class Dealt:
    features: Any  # each agent's rows lie together
    targets: Floats
    starts: Integers  # where each agent's rows begin
    stops: Integers

    def __call__(self, agents: Integers) -> Rows:
        """The rows of these agents, one agent after another."""
        rows = self.places(agents)
        return self.features[rows], self.targets[rows]

    def places(self, agents: Integers) -> slice | Integers:
        """Where those rows are in `targets`."""
        starts, stops = self.starts[agents], self.stops[agents]
        if (starts[1:] == stops[:-1]).all():
            return slice(starts[0], stops[-1])
        counts = stops - starts
        return np.arange(counts.sum()) + np.repeat(stops - counts.cumsum(), counts)

    def counts(self, agents: Integers) -> Integers:
        return self.stops[agents] - self.starts[agents]

    def reordered(self, order: Integers) -> "Dealt":
        """Agent i gets the rows that agent order[i] has. The data is not copied."""
        return Dealt(self.features, self.targets, self.starts[order], self.stops[order])


@dataclass(frozen=True, eq=False)
class LocalData:
    rows_of: Drawn | Dealt
    #: For each feature, the squared length of its column over all agents, or about that.
    squares: Floats
    held_out: Callable[[], Rows] | None
    classes: int = 1  # the scores per row, which are several only for softmax
    intercept: bool = False
    notes: tuple[str, ...] = ()
    groups: tuple[Any, ...] = ()  # the values of `by`, in the order in which they appear
    weights: Floats | None = None  # of the rows, in the order of `Dealt.targets`
    held_out_weights: Floats | None = None
    columns: Sequence[str] = ()

    @property
    def dim(self) -> int:
        return len(self.squares) * self.classes

    @property
    def penalized(self) -> Any:
        """1, or a vector with 0 for the intercept."""
        if not self.intercept:
            return 1.0
        return np.append(np.ones(self.dim - self.classes), np.zeros(self.classes))


@dataclass(eq=False)
class Request:
    """The options that the fitted problems have in common."""

    agents: int
    dim: int
    rows: int
    seed: int
    data: Any
    deal: str
    concentration: float
    test: Any
    condition: float | None
    reading: dict[str, Any]
    signal: float = 1.0  # the least size of the generating vector's nonzero entries
    targets: Literal["numbers", "two classes", "classes"] = "numbers"
    classes: int | None = None
    sample_weight: Any = None

    def __post_init__(self) -> None:
        self.agents = check_integer("agents", self.agents, 1, MAX_AGENTS)
        self.dim = check_integer("dim", self.dim, 1, MAX_DIM)
        self.rows = check_integer("rows", self.rows, 1)
        self.seed = check_integer("seed", self.seed)
        deal = self.deal.lower() if isinstance(self.deal, str) else self.deal
        self.deal = check_choice("deal", deal, dealing.DEALS)
        self.concentration = check_number("concentration", self.concentration, above=0)
        if isinstance(self.test, numbers.Real):
            self.test = check_number("test", self.test, least=0, below=1) or None
        if self.classes is not None:
            self.classes = check_integer("classes", self.classes, 2, MAX_DIM)

    def local_data(self) -> LocalData:
        return self._drawn() if self.data is None else self._dealt()

    def _drawn(self) -> LocalData:
        check_no_reading(self.reading)
        if self.sample_weight is not None:
            raise InputError(
                "sample_weight weights the rows of real data. Give data too.", key="sample_weight"
            )
        if self.deal != "even":
            raise InputError(
                "deal shares out real data. Give data too, or leave deal out.", key="deal"
            )
        check_size("An agent's B", self.rows * self.dim)
        classes = (self.classes or _DEFAULT_CLASSES) if self.targets == "classes" else 1
        _check_unknowns(self.dim, classes)
        check_size("An agent's scores", self.rows * classes)
        labelled = self.targets != "numbers"
        # Labels say little about each of many coordinates, so few rows call for a sparser truth.
        nonzeros = min(self.dim // 10, self.rows // 8 if labelled else self.dim)
        nonzeros = max(nonzeros, 1) * classes
        truth = generated.sparse_truth(self.seed, self.dim * classes, nonzeros, self.signal)
        truth = truth.reshape(-1, classes) if classes > 1 else truth
        model = generated.classes if labelled else generated.measurements
        draw = partial(model, self.seed, truth, self.rows)
        size = self.rows * self.dim
        matrices = generated.one_by_one(lambda some: draw(None, some)[0], self.agents, size)
        shape = self.agents * self.rows, self.dim
        mixing = mixing_for(self.condition, self.seed, matrices, shape)
        rows_of = Drawn(partial(draw, mixing), self.rows)
        squares = np.full(self.dim, float(self.agents))
        if self.test is None:
            return LocalData(rows_of, squares, None, classes)
        if not isinstance(self.test, float):
            raise InputError(
                "A second data set tests a fit to real data. Give data too, or a share such as "
                "test=0.2.",
                key="test",
            )
        held = max(1, round(shape[0] * self.test / (1 - self.test)))
        check_size("The held-out rows", held * max(self.dim, classes))
        note = f"Drew {held:,} further rows for testing, beside the agents' {shape[0]:,}."
        held_out = partial(_further_rows, rows_of, held)
        return LocalData(rows_of, squares, held_out, classes, notes=(note,))

    def _dealt(self) -> LocalData:
        from emulator.problems import held_out, labels
        from emulator.readers import read_dataset

        check_options(self.reading, read_dataset)
        for name, unused in (("rows", _DEFAULT_ROWS), ("condition", None)):
            if getattr(self, name) != unused:
                raise InputError(
                    f"{name} is for generated data. With data, leave it out.", key=name
                )
        reading, held = {"sample_weight": self.sample_weight, **self.reading}, None
        # The reader recodes two classes itself, unless other rows must get the same codes.
        recoded_here = self.test is not None or self.targets == "classes"
        positive = reading.pop("positive", None) if recoded_here else None
        if self.test is not None:
            by_class = self.targets != "numbers"
            dataset, held = held_out.read_apart(self.data, self.test, reading, self.seed, by_class)
        elif recoded_here:
            dataset = read_dataset(self.data, positive=labels.AS_WRITTEN, **reading)
        else:
            dataset = read_dataset(self.data, **reading)
        features, notes = dataset.features, list(dataset.notes)
        _check_dim(self.dim, features.shape[1])
        written = dataset.targets, (dataset.targets[:0] if held is None else held[1])
        targets, held_targets, classes = labels.encoded(*written, self.targets, positive, notes)
        if self.classes not in (None, classes):
            raise InputError(
                f"classes is {self.classes:,}, but the data has {classes:,}. Leave classes out.",
                key="classes",
            )
        _check_unknowns(features.shape[1], classes)
        if not all(map(str.isdecimal, dataset.columns[: -1 if dataset.intercept else None])):
            notes.append(f"The coefficients are for {name_some(dataset.columns, _NAMED_COLUMNS)}.")
        owner, how, groups = self._owners(targets, dataset.groups, classes)
        counts = np.bincount(owner, minlength=self.agents)
        notes.append(f"Dealt {len(owner):,} rows to {self.agents:,} agents {how}: {_span(counts)}.")
        order, bounds = np.argsort(owner, kind="stable"), np.r_[0, counts.cumsum()]
        rows_of = Dealt(features[order], targets[order], bounds[:-1], bounds[1:])
        weights = dataset.weights
        with np.errstate(over="ignore"):
            counted = np.ones(len(targets)) if weights is None else weights
            squares = weighted_squares(features, counted)
        if weights is not None:
            weights = weights[order]
            notes.append(f"The rows have weights from {weights.min():g} to {weights.max():g}.")
        testing = None if held is None else partial(_pair, held[0], held_targets)
        about = classes, dataset.intercept, tuple(notes), groups
        held_weights = None if held is None else held.weights
        return LocalData(rows_of, squares, testing, *about, weights, held_weights, dataset.columns)

    def _owners(
        self, targets: Floats, groups: Any, classes: int
    ) -> tuple[Integers, str, tuple[Any, ...]]:
        """Each row's agent, words on how it was chosen, and the groups if there are any."""
        # Groups that came with the data, as a file's cells do, give way to a chosen `deal`.
        if groups is None or (self.deal != "even" and self.reading.get("by") is None):
            how = {
                "even": "in turn",
                "sorted": "in the order of their targets",
                "dirichlet": f"by Dirichlet shares of concentration {self.concentration:g}",
            }
            owner = dealing.owners(
                targets, self.agents, self.deal, self.concentration, self.seed, classes
            )
            return owner, how[self.deal], ()
        if self.deal != "even":
            raise InputError(
                f"Both by and deal = {self.deal!r} share out the rows. Give only one.", key="by"
            )
        owner, names = dealing.owners_by_group(groups, self.agents)
        if len(names) > self.agents:
            return owner, f"in {len(names):,} whole groups", tuple(names)
        order = f"each to the agent of its name, or else in the order {name_some(names)}"
        return owner, f"by group, {order}", tuple(names)


def points_of(
    data: Any, agents: int | None, dim: int | None, reading: dict[str, Any]
) -> tuple[Floats, tuple[str, ...]]:
    from emulator.readers import read_points

    check_options(reading, read_points)
    found = read_points(data, **reading)
    count, width = found.points.shape
    _check_dim(dim or width, width)
    if agents not in (None, count):
        raise InputError(
            f"The data has {count:,} points, but there are {agents:,} agents. Each agent holds "
            "one point, so give as many of one as of the other.",
            key="data",
        )
    return found.points, tuple(found.notes)


def mixing_for(
    condition: float | None, seed: int, matrices: Iterable[Floats], shape: tuple[int, int]
) -> Floats | None:
    """What gives this condition number to the agents' matrices, which together have `shape`."""
    if condition is None:
        return None
    rows, dim = shape
    condition = check_number("condition", condition, least=1, most=_MOST_CONDITION)
    if rows < dim or dim > _MOST_CONDITIONED_DIM or (dim == 1 and condition > 1):
        raise InputError(
            f"condition needs a dim from 2 to {_MOST_CONDITIONED_DIM:,}, and at least as many rows "
            f"in all. Here dim is {dim:,}, and there are {rows:,} rows.",
            key="condition",
        )
    return generated.conditioning(seed, matrices, condition)


def check_size(what: str, numbers: int) -> None:
    if numbers > MAX_NUMBERS:
        raise InputError(f"{what} would hold {numbers:,} numbers. The limit is {MAX_NUMBERS:,}.")


def check_no_reading(reading: dict[str, Any]) -> None:
    if reading:
        from emulator.readers import read_dataset

        check_options(reading, read_dataset)
        raise InputError(f"{next(iter(reading))} says how to read data. Give data too.")


def check_options(reading: dict[str, Any], reader: Any) -> None:
    known = list(inspect.signature(reader).parameters)[1:]
    for name in reading:
        if name not in known:
            others = [one for one in (*_MODEL_OPTIONS, *_DATA_OPTIONS, *known) if one != name]
            raise InputError(f"This problem has no option {name!r}. {suggestion(name, others)}")


def _check_dim(given: int, found: int) -> None:
    if given not in (_DEFAULT_DIM, found):
        raise InputError(
            f"dim is {given:,}, but the data has {found:,} columns. Leave dim out.", key="dim"
        )


def _check_unknowns(features: int, classes: int) -> None:
    if features * classes > MAX_DIM:
        raise InputError(
            f"{features:,} features and {classes:,} classes make {features * classes:,} unknowns. "
            f"The limit is {MAX_DIM:,}."
        )


def _further_rows(rows_of: Drawn, count: int) -> Rows:
    """Rows from the streams of agents that no problem can have."""
    features, targets = rows_of(MAX_AGENTS + np.arange(math.ceil(count / rows_of.each)))
    return np.ascontiguousarray(features[:count]), targets[:count]


def _pair(features: Any, targets: Floats) -> Rows:
    return features, targets


def _span(counts: Integers) -> str:
    least, most, idle = counts.min(), counts.max(), np.count_nonzero(counts == 0)
    each = f"{most:,} each" if least == most else f"{least:,} to {most:,} each"
    return f"{each}, and {idle:,} with none" if idle else each
