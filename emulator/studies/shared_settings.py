"""The runs of a study share their chosen settings, where nothing that they vary can change them."""

from collections.abc import Hashable, Sequence

from emulator.progress import Reporter
from emulator.running.fingerprint import OF_FAULTS, fingerprints
from emulator.scenario.phases import Phase
from emulator.scenario.resolved import ResolvedScenario
from emulator.tuning.tuner import Choice, choose, meets_faults, uses_the_seed

_MOST_KEPT = 256  # each holds a rehearsal's errors

# By study, and then by all that the choice rests on. Each process has its own, so no worker waits.
_made: dict[tuple[str, Hashable], Choice] = {}


async def choose_once(
    study: str, scenario: ResolvedScenario, phases: Sequence[Phase], reporter: Reporter
) -> Choice:
    parts = fingerprints(scenario, phases)["fingerprints"]
    idle = {"record_every", *(() if meets_faults(scenario, phases) else OF_FAULTS)}
    idle |= set() if uses_the_seed(scenario, phases) else {"seed"}
    basis = [item for item in parts.items() if item[0] not in idle]
    basis += [("rounds", scenario.rounds)] if scenario.problem._changes else []
    key = study, (*basis, *(phase.goal.optimum is None for phase in phases))
    if (choice := _made.get(key)) is None:
        choice = await choose(scenario, phases, reporter)
        if len(_made) >= _MOST_KEPT or any(other != study for other, _ in list(_made)):
            _made.clear()
        _made[key] = choice
    return choice
