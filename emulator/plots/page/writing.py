"""`report`: the parts of the page, put together in a file."""

import html
import re
from collections.abc import Hashable, Mapping
from importlib import resources
from os import PathLike
from pathlib import Path

from numpy.typing import ArrayLike

from emulator.errors import InputError, refusing
from emulator.plots import style
from emulator.plots.naming import Traces
from emulator.plots.page import words
from emulator.plots.page.curves import curves_of
from emulator.plots.page.networks import MOST_AGENTS, Positions, networks_of
from emulator.plots.page.packing import as_json
from emulator.studies.comparison import Comparison

_MOST_BYTES = 9_800_000
_MOST_RUNS = 500
_SCRIPTS = ("common.js", "curves.js", "networks.js", "answers.js", "controls.js")


def report(
    traces: Traces | Comparison,
    out: str | PathLike[str],
    *,
    positions: Mapping[Hashable, ArrayLike] | None = None,
) -> Path:
    """Write one HTML file to look at runs in a browser, with no server and no network.

    The page opens with the result in one sentence, as in `Comparison.verdict`, and a star marks
    the winner. It fits a phone's screen too. It has these parts:

    - The curves show any metric against rounds, time, bytes, messages or epochs. The trials of one
      method share a colour. The view ends early if one method takes far longer than the rest, as
      in `plots.convergence`.
    - The slider picks a round of the chosen run, and moves a cursor along its curve.
    - The network shows that round. Agents are coloured by their error, and a ring marks one that
      lies. An arc's colour says whether it is closed, is open again, carries a liar's messages, or
      has lost any by then. Another view shows the share that each arc lost in the whole run. For a
      list of graphs, the page draws their union.
    - An optimum that moves is drawn beside the agents' mean, and a coupled problem's decisions are
      drawn as bars.
    - The chosen run's settings, notes and events come last.

    The file stays under 10 MB, of which Plotly takes about 5. To that end, a curve has at most
    6,000 points and the slider 200 rounds, and both have fewer on a page of many runs. The page
    draws up to 20,000 agents and 20,000 arcs, and says so where it leaves any out. It needs Plotly,
    which the extra `report` installs.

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
        story = (
            words.of_comparison(traces)
            if isinstance(traces, Comparison)
            else words.of_traces(traces)
        )
    runs = story.runs
    if len(runs) > _MOST_RUNS:
        raise InputError(
            f"A page holds {_MOST_RUNS} runs, not {len(runs):,}. Give fewer.", key="traces"
        )
    parts = {
        "title": html.escape(story.result.sentence),
        "answer": story.answer,
        "table": story.table,
        "details": "".join(words.details(run, len(runs)) for run in runs),
        "style": _own_file("page.css"),
        "script": "\n".join(map(_own_file, _SCRIPTS)) if runs else "",
        "plotly": plotly if runs else "",
        "hidden": "" if runs else "hidden",
        "most_agents": f"{MOST_AGENTS:,}",
    }
    room = _MOST_BYTES - len(_filled(parts | {"data": ""}))
    _write(path, _filled(parts | {"data": _data(story, positions, room) if runs else ""}))
    return path


def _data(story: words.Story, positions: Positions | None, room: int) -> str:
    """All that the scripts draw, in at most `room` bytes."""
    runs, winners = story.runs, story.result.winners
    traces = [run.trace for run in runs]
    data = curves_of([entrant.traces for entrant in story.entrants])
    for run, own in zip(runs, data["runs"], strict=True):
        own |= {"name": run.name, "group": run.group, "diverged": run.trace.status == "diverged"}
    first = next((at for at, run in enumerate(runs) if run.group in winners), 0)
    data.update(legend=words.legend(story), colours=style.COLOURS, first=first)
    if (room := room - len(as_json(data))) < 0:
        raise InputError("These runs do not fit in a page of 10 MB. Give fewer.", key="traces")
    # The run that opens the page, every method's first trial, and those that went wrong go first.
    order = sorted(
        range(len(runs)),
        key=lambda at: (at != first, runs[at].trial > 0, traces[at].status != "diverged"),
    )
    with refusing("positions"):
        return as_json(data | {"networks": networks_of(traces, order, positions, room)})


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
