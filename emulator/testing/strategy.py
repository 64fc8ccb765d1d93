"""Random faults, within what a method claims to survive, and Hypothesis strategies for them.

In every choice the first option is the mildest, since that is the way in which Hypothesis shrinks.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from emulator.algorithms import PeerAlgorithm
from emulator.algorithms.base import HAZARDS
from emulator.analysis.guarantees import bias, broken_guarantees, inexactness
from emulator.errors import InputError
from emulator.scenario.phases import phases_of
from emulator.scenario.resolved import ResolvedScenario
from emulator.scenario.scenario import Scenario, resolved
from emulator.testing.fault_schedule import FaultSchedule, Table, event_of

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy

Arc = tuple[Hashable, Hashable]
Pick = Callable[[Sequence[Any]], Any]

_MOST_INCIDENTS = 4
_KINDS = ("cut", "crash", "rewire", "partition", "leave", "rewire")
_ROUNDS = (5, 1, 0, 12, 30, 31, 60, 110)
_DURATIONS = (10, 1, 3, 40, 120)


def faults(scenario: Scenario) -> "SearchStrategy[Scenario]":
    """A Hypothesis strategy for copies of a scenario under random links, timing and events.

    Lost messages are carried, agents are asynchronous and graphs alternate only where the method's
    `exact_under` says so. After the last event the network is strongly connected. So every copy
    should reach its optimum, given settings that suit it: leave the step out to have them chosen.

    It draws latency, jitter, bandwidth, loss, bursts and uneven compute times, and up to four
    incidents: a cut, a crash, a partition, an agent that leaves, or a rewiring.

    Args:
        scenario: Its topology, problem and method are kept. Its events are replaced.

    Returns:
        A strategy of scenarios, which shrinks towards no faults at all.

    Raises:
        InputError: If Hypothesis is not installed, or the scenario is already beyond its method.
    """
    st, space = hypothesis().strategies, FaultSpace(resolved(scenario))

    @st.composite
    def scenarios(draw: Any) -> Scenario:
        return space.draw(lambda options: draw(st.sampled_from(options))).applied_to(scenario)

    return scenarios()


def parts_of(schedule: FaultSchedule) -> "SearchStrategy[FaultSchedule]":
    """Mostly all of the schedule. It shrinks by leaving out settings and incidents."""
    st = hypothesis().strategies

    @st.composite
    def parts(draw: Any) -> FaultSchedule:
        def kept(items: Iterable[Any]) -> list[Any]:
            return [item for item in items if draw(st.integers(0, 100))]

        incidents, links = kept(schedule.incidents), dict(kept(schedule.links.items()))
        # Asynchrony needs its compute time, so the timing stays or goes as a whole.
        timing = schedule.timing if kept([None]) else {}
        return FaultSchedule(schedule.seed, links, timing, incidents)

    return parts()


def hypothesis() -> Any:
    try:
        import hypothesis.strategies
    except ImportError:
        raise InputError(
            'Random faults need Hypothesis. Install it with: pip install ".[stress]"'
        ) from None
    return hypothesis


def _links(scenario: ResolvedScenario, claims: set[str], pick: Pick) -> Table:
    size = scenario.message_bytes(len(scenario.start))
    changes = {
        "loss": pick((None, 0.3, 0.1, 0.3)),
        "on_loss": pick((None, *3 * sorted(claims & {"carry", "drop"}))),
        "burst": pick((None, None, 3)),
        "latency": pick((None, 0.002, 0.02)),
        "jitter": pick((None, None, 0.01)),
        "bandwidth": pick((None, None, 200 * size)),
    }
    return {name: value for name, value in changes.items() if value is not None}


def _timing(scenario: ResolvedScenario, claims: set[str], pick: Pick) -> Table:
    changes = dict(pick(({}, {"spread": 0.5})))
    if "asynchrony" in claims and pick((False, False, False, True)):
        changes["asynchronous"] = True
    if changes and not scenario.network.timing.compute:
        changes["compute"] = 0.01
    return changes


class FaultSpace:
    """The schedules that a scenario's method claims to survive. `pick` chooses among options."""

    def __init__(self, scenario: ResolvedScenario) -> None:
        algorithm, options = scenario.algorithm, scenario.options
        inexact = inexactness(algorithm, options, scenario.network.active)
        if warning := inexact or bias(algorithm, options):
            raise InputError(f"There is no claim to test, since {warning}")
        if scenario.problem._changes:
            raise InputError("There is no claim to test, since costs that change leave no limit.")
        self._claims = set(HAZARDS) - set(broken_guarantees(algorithm, options, list(HAZARDS)))
        self._claims -= {"carry"} if isinstance(algorithm, PeerAlgorithm) else set()
        self._scenario = scenario
        self._is_two_way = bool(algorithm.needs & {"symmetric", "two-way"})
        self._agents = agents = list(scenario.network.roster)
        digraph = scenario.network.digraph
        ends = zip(digraph.source.tolist(), digraph.target.tolist(), strict=True)
        # Where links must go both ways, one arc stands for the pair.
        self._arcs = [(agents[u], agents[v]) for u, v in ends if u < v or not self._is_two_way]

    def draw(self, pick: Pick) -> FaultSchedule:
        scenario, claims = self._scenario, self._claims
        links, timing = _links(scenario, claims, pick), _timing(scenario, claims, pick)
        schedule = FaultSchedule(scenario.seed + pick(range(8)), links, timing, [])
        for _ in range(_MOST_INCIDENTS):
            if pick((False, True)):
                longer = replace(schedule, incidents=[*schedule.incidents, self._incident(pick)])
                schedule = longer if self.ends_well(longer) else schedule
        return schedule

    def _incident(self, pick: Pick) -> list[Table]:
        """An event, with the one that undoes it where there must be one."""
        if not self._arcs:
            return []
        kind, now = pick(_KINDS), pick(_ROUNDS)
        undone, then = None, now + pick(_DURATIONS)
        if kind == "rewire":
            return [{"kind": kind, "round": now, "topology": self._graphs(pick)}]
        if kind == "partition":
            group = list(dict.fromkeys(pick(self._agents) for _ in range(pick((1, 2, 3, 6)))))
            split = {"kind": kind, "round": now, "groups": [group]}
            return [split, {"kind": "heal", "round": then}]
        if kind == "cut":
            subjects = [{"arc": arc} for arc in self._both_ways([pick(self._arcs)])]
            undone = pick((None, "repair"))
        else:
            subjects = [{"agent": pick(self._agents)}]
            undone = "recover" if kind == "crash" else pick((None, "join"))
        stages = [(kind, now), (undone, then)] if undone else [(kind, now)]
        return [
            {"kind": name, "round": at, **subject} for name, at in stages for subject in subjects
        ]

    def ends_well(self, schedule: FaultSchedule) -> bool:
        """Whether the events can all happen, and leave the network whole."""
        try:
            events = tuple(map(event_of, schedule.events))
            return phases_of(replace(self._scenario, events=events))[-1].active.is_whole
        except InputError:
            return False

    def _graphs(self, pick: Pick) -> list[Table]:
        """The first topology, perhaps reversed, with further arcs, or dealt out into two graphs."""
        arcs = self._arcs
        if not self._is_two_way and pick((False, True)):
            arcs = [(receiver, sender) for sender, receiver in arcs]
        more = [(pick(self._agents), pick(self._agents)) for _ in range(pick((0, 1, 3)))]
        arcs = [*arcs, *(arc for arc in more if arc[0] != arc[1])]
        turns = pick((1, 1, 2)) if "sequence" in self._claims and len(arcs) > 1 else 1
        loss, graphs = pick((0.0, 0.0, None, 0.3)), []
        for turn in range(turns):
            own = list(dict.fromkeys(self._both_ways(arcs[turn::turns])))
            links = {} if loss is None else {"links": [{"arc": arc, "loss": loss} for arc in own]}
            graphs.append({"arcs": own, **links})
        return graphs

    def _both_ways(self, arcs: list[Arc]) -> list[Arc]:
        return arcs + [(receiver, sender) for sender, receiver in arcs if self._is_two_way]
