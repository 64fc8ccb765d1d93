"""Whether a scenario is the one that made a stored run.

On the machine that stored it, every bit of the scenario must be the same. Another processor or
other libraries round differently, also in computing the data, so there a part that fails its hash
is accepted if its sketch is alike.

Format 1 has no sketches. There the data is accepted if it gives what the trace holds, up to
round-off: each agent's first iterates, the optimum, and the objective in the last round. If agents
have left or joined, the iterates are compared until after the last event.
"""

from itertools import chain
from typing import Any

import numpy as np

from emulator.errors import InputError
from emulator.running.fingerprint import LEFT_OPEN, PROBLEM
from emulator.running.projections import are_alike
from emulator.scenario.settings import MethodSettings
from emulator.scenario.simulation import Simulation
from emulator.trace.commit import Commit

# So few that round-off has had no time to grow.
_REPLAYED_ROUNDS = 30
_ROUND_OFF = 1e-12
_SOLVER_ERROR = 1e-8


async def check_same_scenario(
    simulation: Simulation, recipe: dict[str, Any], commit: Commit
) -> str | None:
    """Refuse any change. Give a note if the run will round otherwise than it has."""
    stored = commit.attributes["recipe"]
    old, new = stored["fingerprints"], recipe["fingerprints"]
    changed = [part for part in old | new if old.get(part) != new.get(part)]
    if "sketches" in stored:
        has_moved = stored["arithmetic"] != recipe["arithmetic"]
        if has_moved:
            old, new = stored["sketches"], recipe["sketches"]
            alike = {part for part in old.keys() & new.keys() if are_alike(old[part], new[part])}
            changed = [part for part in changed if part not in alike]
    else:
        # Format 1 had no options, and does not say what a run left open.
        off = (option for option in simulation.scenario.options.all if not option.value)
        unknown = [LEFT_OPEN, *(part for option in off for part in option.fingerprint())]
        changed = [part for part in changed if part not in unknown]
        has_moved = bool(changed)
        if changed and await _gives_the_trace(simulation, commit, changed):
            changed = []
    if changed:
        raise InputError(
            f"The scenario is not the one that made {commit.folder}. What changed: "
            f"{'; '.join(changed)}. Undo that, or run it anew into another folder."
        )
    if not has_moved:
        return None
    return (
        f"After round {commit.head.rounds:,} the run went on with another kind of processor or "
        "other libraries, so it differs from an unbroken run by round-off."
    )


async def _gives_the_trace(simulation: Simulation, commit: Commit, changed: list[str]) -> bool:
    head, series = commit.head, commit.series()
    # The hash of the events takes in the data of the agents that remain after each.
    holding_data = {PROBLEM, "start", *(["events"] if PROBLEM in changed else [])}
    if not head.rounds or not holding_data.issuperset(changed):
        return False
    until = _REPLAYED_ROUNDS
    if "events" in changed:
        until += max((event["round"] for event in head.events), default=0)
    simulation.settings = MethodSettings.stored(simulation.scenario, head.settings)
    simulation.begin(x := simulation.scenario.start)
    kept = series["round"][:].tolist()
    rows = chain(chain.from_iterable(series["x"].pieces()), [head.x])
    for round_, stored in zip([*kept, head.rounds], rows, strict=True):
        while simulation.round < round_:
            x = (await simulation.advance(1)).x[-1]
        round_off = _ROUND_OFF * max(1, round_ / _REPLAYED_ROUNDS)
        ids = simulation.phase.active.ids
        if ids.max() >= len(stored) or not _is_close(x, stored[ids], round_off):
            return False
        if round_ >= until:
            break
    goal = [phase for phase in simulation.phases if phase.start < head.rounds][-1].goal
    mean, objective = head.x[head.present].mean(axis=0), head.last["objective"]
    optimum = np.full(len(mean), np.nan) if goal.optimum is None else goal.optimum
    if not _is_close(optimum, head.optima[-1], _SOLVER_ERROR):
        return False
    return _is_close(goal.objectives.pooled.values(mean[None]), objective, _SOLVER_ERROR)


def _is_close(found: Any, stored: Any, share: float) -> bool:
    """Within a share of the largest stored number."""
    scale = np.abs(np.nan_to_num(stored)).max()
    return np.allclose(found, stored, rtol=0, atol=share * scale, equal_nan=True)
