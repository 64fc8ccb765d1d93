"""`emulator analyze`."""

import os
import re
from collections.abc import Hashable, Sequence
from typing import Annotated, Any

import typer

import emulator as em
from emulator.cli import options, outputs, terminal
from emulator.errors import InputError, check_number, suggestion

_MOST_NEAR_PAIRS = 5_000_000

_TOPOLOGY = typer.Argument(
    metavar="TOPOLOGY",
    help="A network file, a scenario, an example, a kind such as ring, or a backbone.",
)
_AGENTS = typer.Option(metavar="N", help="The size of a kind.")
_WAYS = typer.Option("--directed/--undirected", help="Whether a file's links go one way or both.")
_VALUE = typer.Option(metavar="NAME", help="What a file's numbers mean: delivery, loss, latency.")
_THRESHOLD = typer.Option(metavar="X", help="Keep the arcs that are at least this good.")
_COMPONENT = typer.Option(metavar="largest", help="Keep the largest component.")
_SET = typer.Option(
    "--set", metavar="KEY=VALUE", help="Any other key of [topology], or of a scenario."
)
_WEIGHTS = typer.Option(metavar="RULE", help="out-degree, balanced, optimized or metropolis.")
_WEAK = typer.Option("--weak", help="List all weak arcs and agents, and the bottleneck.")
_SUGGEST = typer.Option(metavar="K", help="Name the K new arcs that help most, or that connect it.")
_AMONG = typer.Option(metavar="FILE", help="Suggest only arcs of this network file.")
_WITHIN = typer.Option(metavar="DISTANCE", help="Suggest only arcs between agents this near.")
_PLOT = typer.Option(metavar="FILE", help="Draw the network and its eigenvalues: PNG, SVG or PDF.")


def analyze(
    topology: Annotated[str, _TOPOLOGY],
    agents: Annotated[int | None, _AGENTS] = None,
    directed: Annotated[bool | None, _WAYS] = None,
    value: Annotated[str | None, _VALUE] = None,
    threshold: Annotated[str | None, _THRESHOLD] = None,
    component: Annotated[str | None, _COMPONENT] = None,
    settings: Annotated[list[str] | None, _SET] = None,
    weights: Annotated[str | None, _WEIGHTS] = None,
    weak: Annotated[bool, _WEAK] = False,
    suggest: Annotated[int | None, _SUGGEST] = None,
    among: Annotated[str | None, _AMONG] = None,
    within: Annotated[float | None, _WITHIN] = None,
    plot: Annotated[str | None, _PLOT] = None,
    json: options.Json = False,
) -> None:
    """Say whether the method will work on a network, why, and what to change.

    It exits with 0 whatever the verdict.
    """
    if suggest is None and (among is not None or within is not None):
        raise InputError("--among and --within limit the suggested arcs. Add --suggest K.")
    if among is not None and within is not None:
        raise InputError("--among and --within both name the arcs on offer. Give one of them.")
    if plot is not None:
        outputs.check_picture(plot)
    flags = {"agents": agents, "directed": directed, "value": value, "component": component}
    graph, own_weights = _network(topology, _given(flags, threshold), options.overrides(settings))
    for one in graph if isinstance(graph, list) else [graph]:
        terminal.tell(*one.graph.get("notes", []))
    weights = weights or own_weights
    report, arcs, forecast = em.analyze(graph, weights), None, None
    if suggest is not None:
        offered = None if among is None else _arcs_in_file(among, directed, report)
        arcs = report.suggest_arcs(suggest, offered if within is None else _near(report, within))
        forecast = _forecast_with(arcs, graph, report, weights)
    if json:
        _show_json(report, arcs, forecast)
    else:
        _show_text(report, weak, arcs, forecast)
    if plot is not None:
        outputs.write_picture(
            plot, lambda figure: report.plot(figure.subplots(1, 2), suggested=arcs), (11, 4.8)
        )


def _given(flags: dict[str, Any], threshold: str | None) -> dict[str, Any]:
    from emulator.config.syntax import parse_value

    given = {key: one for key, one in flags.items() if one is not None}
    return given if threshold is None else given | {"threshold": parse_value(threshold)}


def _show_json(report: "em.Analysis", arcs: list[Any] | None, forecast: int | None) -> None:
    from emulator.analysis.report import json_arcs

    added = {"suggested_arcs": json_arcs(arcs or []), "suggested_forecast": forecast}
    terminal.show_json(report.to_dict() | (added if arcs is not None else {}))


def _show_text(
    report: "em.Analysis", weak: bool, arcs: list[Any] | None, forecast: int | None
) -> None:
    terminal.show(*str(report).split("\n"))
    if weak:
        _show_list("Weak arcs", report.weak_arcs)
        _show_list("Weak agents", [(agent,) for agent in report.weak_agents])
        if narrow := report.bottleneck:
            _show_list("Arcs of the bottleneck", narrow.arcs)
            _show_list("Agents behind the bottleneck", [(agent,) for agent in narrow.agents])
    if arcs is not None:
        _show_list("Arcs to add", arcs)
    if arcs and forecast is not None:
        terminal.show(f"With them, the forecast is about {forecast:,} rounds.")


def _show_list(title: str, rows: Sequence[tuple[Hashable, ...]]) -> None:
    lines = ["  " + " → ".join(map(repr, row)) for row in rows]
    terminal.show("", f"{title}:", *(lines or ["  none"]))


def _arcs_in_file(name: str, directed: bool | None, report: "em.Analysis") -> list[Any]:
    """Names are matched as text, since one file may have only numbers and the other not."""
    graph = em.read_topology(name, directed=directed)
    terminal.tell(*graph.graph.get("notes", []))
    known = {str(agent): agent for agent in report.agents}
    return [tuple(known.get(str(agent), agent) for agent in arc) for arc in graph.edges]


def _near(report: "em.Analysis", distance: float) -> list[Any]:
    from scipy.spatial import KDTree

    from emulator.analysis.measurements import details_of

    distance = check_number("--within", distance, above=0)
    try:
        tree = KDTree(details_of(report).positions)
    except (TypeError, ValueError):
        raise InputError(
            "--within needs a pos for every agent. List the arcs on offer with --among FILE."
        ) from None
    if tree.count_neighbors(tree, distance) > _MOST_NEAR_PAIRS:
        raise InputError(
            f"Over {_MOST_NEAR_PAIRS:,} pairs of agents are that near. Give a shorter distance, "
            "or leave --within out."
        )
    pairs = [(report.agents[u], report.agents[v]) for u, v in tree.query_pairs(distance)]
    return pairs + [pair[::-1] for pair in pairs]


def _forecast_with(arcs: list[Any], graph: Any, report: "em.Analysis", weights: Any) -> int | None:
    import networkx as nx

    if isinstance(graph, list) or not arcs:
        return None
    mended = nx.DiGraph(graph)
    mended.add_edges_from(arcs)
    # A matrix has no share for a new arc, and Metropolis weights need an arc back.
    mended.graph.pop("weights", None)
    fits = report.weights not in ("matrix", "metropolis")
    if weights is not None and fits:
        return em.analyze(mended, weights).forecast
    # A quicker network may no longer be advised the weights that made the first forecast short.
    rules = [None] + ["optimized"] * (report.advised_weights == "optimized")
    return min(filter(None, (em.analyze(mended, rule).forecast for rule in rules)), default=None)


def _network(name: str, given: dict[str, Any], settings: dict[str, Any]) -> tuple[Any, Any]:
    """The topology and the weights. A scenario's problem is not made, nor its network refused."""
    from emulator.config.building import build_topology
    from emulator.config.catalogue import GRAPH, SCENARIO_FORM
    from emulator.config.document import Document, find_example
    from emulator.config.examples import examples
    from emulator.config.syntax import fold

    if name.lower().endswith(".toml") or find_example(name):
        changes = {
            key if key.partition(".")[0] in SCENARIO_FORM.parameters else f"topology.{key}": one
            for key, one in (given | settings).items()
        }
        document = Document.read(name).changed(changes)
        arguments = document.check().arguments
        with document.explaining():
            return build_topology(arguments["topology"]), arguments.get("weights")
    given |= {key.removeprefix("topology."): one for key, one in settings.items()}
    is_kind = fold(name) in map(fold, GRAPH.kinds)
    if is_kind and not os.path.isfile(name):
        table = {"kind": name}
    elif os.path.exists(name) or not re.fullmatch(r"(\w+/)*[\w-]+", name):
        table = {"file": name}
    elif given:  # A backbone takes no options, so the name is a misspelt kind or file.
        table = {"kind" if "agents" in given else "file": name}
    else:
        table = {"backbone": name}
    try:
        return GRAPH.check(table | given, ("topology",))(), None
    except InputError as error:
        if "backbone" in table:
            advice = suggestion(name, {**GRAPH.kinds, **examples()})
            error.add_note(f"No file, kind or example is named {name!r} either. {advice}")
        elif "kind" in table and " needs " in str(error):
            error.add_note("Give it as --agents 10, or as --set KEY=VALUE.")
        raise
