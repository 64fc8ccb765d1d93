"""What a run will hold in memory, so that one which cannot fit is refused before it starts.

The estimate errs low, since a refusal must be right. `tests/benchmarks/memory.py` sets it beside
the measured peaks.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from emulator.engines import ENGINES
from emulator.errors import InputError
from emulator.launcher import launched_ranks
from emulator.memory import available_memory, check_memory, size_text
from emulator.objectives import Objective
from emulator.objectives.family import family_of
from emulator.objectives.losses import RowLoss
from emulator.running.description import RunOptions
from emulator.scenario.resolved import ResolvedScenario
from emulator.trace.contents import METRICS
from emulator.trace.thinning import Thinning

# The bytes of an agent and of an arc, apart from their numbers.
_ACTOR_BYTES, _CHANNEL_BYTES = 10_000, 2_000
_BATCHED_AGENT_BYTES, _BATCHED_ARC_BYTES = 100, 80
# Besides the state: the round's iterates, the last ones, and two temporary arrays of the observer.
_OBSERVED_COPIES = 4
# The count of the data's copies is close to the truth, so it needs a margin to err low.
_CAUTION = 0.9
# Round-off keeps the error above this, so a smaller tolerance does not end a run early.
_UNREACHABLE = 1e-17


class Need(NamedTuple):
    size: float
    what: str
    fix: str
    key: str


@contextmanager
def fitting_in_memory(
    scenario: ResolvedScenario,
    options: RunOptions,
    *,
    is_stored: bool = True,
    is_resumed: bool = False,
) -> Iterator[None]:
    """Refuse a run that cannot fit. If memory runs out all the same, say what takes the most."""
    parts = needs(scenario, options, is_stored, scenario.algorithm.step is None and not is_resumed)
    largest = max(parts)
    advice = f"The largest part is {largest.what}, at {size_text(largest.size)}. {largest.fix}"
    check_memory(sum(part.size for part in parts), "The run", advice, key=largest.key)
    try:
        yield
    except MemoryError as error:
        error.add_note(f"The run was expected to fit. {advice}")
        raise


def needs(
    scenario: ResolvedScenario, options: RunOptions, is_stored: bool, is_tuned: bool
) -> list[Need]:
    engine = ENGINES.get(options.engine, ENGINES["actors"])  # sockets take no less
    layout, active = scenario.layout, scenario.network.active
    agents, arcs = len(active.ids), len(active.arcs.keys)
    share = 1 / launched_ranks() if engine.is_distributed else 1.0
    # The shares of the agents that this process runs as actors, and as a batch, as tuning does.
    hosted = 0.0 if engine.is_batched else share
    stacked = share if engine.is_batched or is_tuned else 0.0

    network = hosted * (agents * _ACTOR_BYTES + arcs * _CHANNEL_BYTES)
    if engine.is_batched:
        network = agents * _BATCHED_AGENT_BYTES + arcs * _BATCHED_ARC_BYTES
        if active.hazards:  # every arc then has a message of its own
            network += 8 * arcs * layout.width
    state = sum(int(np.prod(shape)) for shape in layout.fields.values())
    iterates = 8 * agents * (share * state + _OBSERVED_COPIES * layout.dim)
    crowd, fewer = f"{agents:,} agents", "Use fewer agents"
    batched = ', or engine="batched", which needs far less.' if hosted else "."
    of_network = f"the network of {crowd} and {arcs:,} arcs"
    of_state = f"the state of {crowd} with {layout.dim:,} coordinates each"
    of_data = f"the data of the problem's {crowd}"
    data = _data_bytes(scenario, share, hosted, stacked)
    return [
        Need(network, of_network, f"{fewer} or a sparser topology{batched}", "topology"),
        Need(iterates, of_state, f"{fewer} or a smaller dim.", "problem"),
        Need(data, of_data, f"{fewer}, fewer rows or a smaller dim.", "problem"),
        *([] if is_stored else [_trace(scenario, options)]),
    ]


def _trace(scenario: ResolvedScenario, options: RunOptions) -> Need:
    agents, dim, every = len(scenario.start), scenario.layout.dim, scenario.record_every
    rounds = options.rounds
    if rounds != scenario.rounds:  # a live network, which goes as far as its caller likes
        rounds = 0
    elif options.tolerance is not None and options.tolerance >= _UNREACHABLE:
        rounds = max((event.round for event in scenario.events if event.round < rounds), default=0)
    rows = min(rounds // (every or 1) + 1, Thinning(every, agents, dim).rows)
    return Need(
        8.0 * rows * (agents * (dim + 1) + len(METRICS) + 2),
        f"the trace of {rows:,} rounds",
        "Raise record_every or leave it out, or store the trace on disk with out (--out)."
        if every
        else "Set record_every, or store the trace on disk with out (--out).",
        "record_every",
    )


def _data_bytes(scenario: ResolvedScenario, share: float, hosted: float, stacked: float) -> float:
    """Judged by the first agent, and by two more if that leaves any doubt."""
    given = scenario.problem.objectives
    is_held = isinstance(given, tuple | Mapping)
    objectives: Sequence[Objective] = list(given.values()) if isinstance(given, Mapping) else given
    agents, dim = len(objectives), scenario.layout.dim
    has_family = family_of(scenario.problem) is not None

    def total(objective: Objective, common: Mapping[int, Any]) -> float:
        own = sum(array.nbytes for key, array in _arrays(objective).items() if key not in common)
        # A family's data is made a batch at a time, and only actors keep their objectives.
        size = 0 if is_held else own * (hosted if has_family else share)
        if has_family and objective._smooth is None:
            size += own * stacked
        for term in objective._smooth_parts:
            rows = 8 * term.B.size if isinstance(term, RowLoss) else 0
            if getattr(term, "_prefers_gram", False):
                gram = 8 * dim * dim
                size += gram * hosted + (min(gram, rows) if has_family else gram) * stacked
            else:
                # The observer pools the rows of other losses than squares, and its solver or a
                # batch copies them once more.
                is_pooled = not getattr(term, "_is_quadratic", False)
                is_solved = is_pooled and scenario.problem.optimum is None
                size += rows * share * (is_pooled + bool(stacked or is_solved))
        return _CAUTION * agents * size

    try:
        first = objectives[0]
        if (size := total(first, {})) < available_memory() / 2:
            return size
        others = (total(objectives[place], _arrays(first)) for place in (agents // 2, agents - 1))
        return median([size, *others])
    except MemoryError:
        raise InputError(
            "The data of a few agents already fills the memory. Use fewer rows or a smaller dim.",
            key="problem",
        ) from None


def _arrays(objective: Objective) -> dict[int, Any]:
    """Those that its built-in terms hold, by the identity of their memory."""
    arrays = {}
    for term in (*objective._smooth_parts, objective._nonsmooth):
        for value in (getattr(term, name) for name in getattr(term, "_fields", ())):
            for array in (value.data, value.indices) if sparse.issparse(value) else (value,):
                if isinstance(array, np.ndarray):
                    arrays[id(array if array.base is None else array.base)] = array
    return arrays
