"""`report`: the page's words, and the file."""

import html
import re
from collections.abc import Hashable, Mapping, Sequence
from importlib import resources
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from numpy.typing import ArrayLike

from emulator.config.syntax import flattened
from emulator.errors import InputError, refusing
from emulator.plots import style, summaries
from emulator.plots.naming import Traces, named, remarks_on
from emulator.plots.page.curves import curves_of
from emulator.plots.page.networks import MOST_AGENTS, networks_of
from emulator.plots.page.packing import as_json, name_of
from emulator.plots.quantities import title_of
from emulator.plots.summaries import bullets, element, facts_table, grid_table
from emulator.studies import tables
from emulator.studies.comparison import Comparison
from emulator.text import count
from emulator.trace.trace import Trace, contents_of, verdict

_MOST_BYTES = 9_800_000
_MOST_RUNS = 500
_LISTED_EVENTS = 100


class _Run(NamedTuple):
    group: int  # the trials of one method share a colour and a legend entry
    trial: int
    name: str
    trace: Trace


def report(
    traces: Traces | Comparison,
    out: str | PathLike[str],
    *,
    positions: Mapping[Hashable, ArrayLike] | None = None,
) -> Path:
    """Write one HTML file to look at runs in a browser, with no server and no network.

    It has the verdict and the settings, curves to zoom into, and the network with a time slider.
    Long runs are thinned to keep it under 10 MB. It needs Plotly, which the extra `report` brings.

    Args:
        traces: A trace, several, a mapping from labels to traces, or the result of `compare`.
        out: A new file, such as "run.html".
        positions: A point for each agent, such as `dict(graph.nodes(data="pos"))`. By default,
            distances in the drawing follow the hops between agents.

    Returns:
        The path of the file.

    Raises:
        InputError: If `out` exists or cannot be written, Plotly is not installed, an agent has no
            position, or there are over 500 runs.

    Example:
        >>> import pathlib, tempfile
        >>> import emulator as em
        >>> trace = em.run(em.load_scenario("median"), engine="batched", progress=False)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     em.report(trace, pathlib.Path(folder, "run.html")).stat().st_size < 10**7
        True
    """
    with refusing("out"):
        path = _new_file(out)
    plotly = _plotly_script()
    with refusing("traces"):
        legend, runs, overview = (
            _of_comparison(traces) if isinstance(traces, Comparison) else _of_traces(traces)
        )
    if len(runs) > _MOST_RUNS:
        raise InputError(
            f"A page holds {_MOST_RUNS} runs, not {len(runs):,}. Give fewer.", key="traces"
        )
    listed = [run.trace for run in runs]
    title = runs[0].name if len(legend) == len(runs) == 1 else count(len(runs), "run")
    data = curves_of(listed)
    data.update(legend=legend, colours=style.COLOURS)
    for run, own in zip(runs, data["runs"], strict=True):
        own |= {"name": run.name, "group": run.group, "diverged": run.trace.status == "diverged"}
    parts = {
        "title": html.escape(title),
        "overview": element("h1", title) + overview,
        "details": "".join(_details(run.trace, len(runs)) for run in runs),
        "style": _own_file("page.css"),
        "script": _own_file("page.js"),
        "plotly": plotly,
        "most_agents": f"{MOST_AGENTS:,}",
    }
    room = _MOST_BYTES - len(_filled(parts | {"data": as_json(data)}))
    if room < 0:
        raise InputError("These runs do not fit in a page of 10 MB. Give fewer.", key="traces")
    # Every method's first trial, and those that went wrong, matter most.
    order = sorted(
        range(len(runs)), key=lambda at: (runs[at].trial > 0, listed[at].status != "diverged")
    )
    with refusing("positions"):
        data["networks"] = networks_of(listed, order, positions, room)
    _write(path, _filled(parts | {"data": as_json(data)}))
    return path


def _of_traces(traces: Traces) -> tuple[list[str], list[_Run], str]:
    """The legend, the runs, and the table that opens the page."""
    pairs = named(traces)
    runs = [_Run(at, 0, name_of(name), trace) for at, (name, trace) in enumerate(pairs)]
    rows = [["run", "verdict", "at the end"]]
    for run in runs:
        criterion = run.trace.settings["criterion"]
        error = f"{title_of(criterion)} {run.trace.last[criterion]:.3g}"
        rows.append([run.name, verdict(run.trace), error])
    legend = [_entry(name, [trace], 0) for name, trace in pairs]
    return legend, runs, grid_table(rows) if len(runs) > 1 else ""


def _of_comparison(comparison: Comparison) -> tuple[list[str], list[_Run], str]:
    legend, runs, table = [], [], comparison.table
    for group, (label, traces) in enumerate(comparison.traces.items()):
        own = table[[one == label for one in table["label"]]]
        trials = own["trial"][own["status"] != "failed"]
        legend.append(_entry(label, traces, len(own) - len(traces)))
        for at, (trial, trace) in enumerate(zip(trials, traces, strict=True)):
            runs.append(_Run(group, at, f"{name_of(label)}, trial {trial}", trace))
    if not runs:
        raise InputError("Every run failed, so there is nothing to show. The notes say why.")
    return legend, runs, grid_table(tables.cells(comparison.summary)) + bullets(comparison.notes)


def _entry(label: object, traces: Sequence[Trace], failed: int) -> str:
    remarks, total = remarks_on(label, traces), len(traces) + failed
    diverged = sum(trace.status == "diverged" for trace in traces)
    for number, word in ((diverged, "diverged"), (failed, "failed")):
        if number:
            remarks.append(word if total == 1 else f"{number} of {total} {word}")
    return name_of(label) + (f" ({', '.join(remarks)})" if remarks else "")


def _details(trace: Trace, runs: int) -> str:
    """One run's section. The script shows that of the chosen run."""
    head = contents_of(trace).head
    listed = trace.events[: max(_LISTED_EVENTS // runs, 3)]
    events = [f"After round {event['round']:,}: {name_of(event['text'])}" for event in listed]
    if more := len(trace.events) - len(listed):
        events.append(f"and {more:,} more")
    settings = {key: str(one) for key, one in flattened(trace.settings) if one not in (None, {})}
    folded = {"Events": events and bullets(events), "All settings": facts_table(settings)}
    overview = facts_table(summaries.facts(trace)) + bullets(head.findings + head.notes)
    content = f"{element('h2', verdict(trace))}<div>{overview}</div>"
    for title, inside in folded.items():
        if inside:
            content += f"<details><summary>{title}</summary>{inside}</details>"
    return f'<section class="run {trace.status}">{content}</section>'


def _filled(parts: Mapping[str, str]) -> bytes:
    # In one pass, so that nothing in a part is taken for a placeholder.
    return re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], _own_file("page.html")).encode()


def _own_file(name: str) -> str:
    return (resources.files("emulator.plots.page") / name).read_text("utf-8")


def _plotly_script() -> str:
    try:
        from plotly.offline import get_plotlyjs
    except ImportError:
        raise InputError(
            'A report needs Plotly. Install it with pip install plotly, or the extra "report".'
        ) from None
    return str(get_plotlyjs())


def _new_file(out: object) -> Path:
    if not isinstance(out, str | PathLike):
        raise InputError(
            f'out must be the name of a new file, such as "run.html", not {out!r:.60}.'
        )
    path = Path(out).expanduser()
    if path.exists():
        raise InputError(f"{out} already exists. Choose another name, or remove it.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent} for {out}. Make it first.")
    return path


def _write(path: Path, content: bytes) -> None:
    made = False
    try:
        with path.open("xb") as file:
            made = True
            file.write(content)
    except OSError as error:
        if made:
            path.unlink()
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another place.", key="out"
        ) from None
