"""What the page says: its opening sentence, its table, its legend and each run's details."""

from dataclasses import replace
from typing import NamedTuple

from emulator.config.syntax import flattened
from emulator.plots import summaries
from emulator.plots.naming import Traces, named, remarks_on_trials, with_remarks
from emulator.plots.page.packing import name_of
from emulator.plots.quantities import title_of
from emulator.plots.summaries import bullets, element, facts_table, grid_table
from emulator.studies import tables
from emulator.studies.comparison import Comparison, entrants_of
from emulator.studies.standings import Entrant, Result, result_of
from emulator.trace.trace import Trace, contents_of, verdict

_LISTED_EVENTS = 100


class Run(NamedTuple):
    group: int  # the trials of one method share a colour and a legend entry
    trial: int
    name: str
    trace: Trace


class Story(NamedTuple):
    entrants: list[Entrant]
    runs: list[Run]
    result: Result
    table: str = ""  # in HTML, of several runs
    answer: str = ""  # in HTML, of a single run


def of_traces(traces: Traces) -> Story:
    runs = [Run(at, 0, name_of(name), trace) for at, (name, trace) in enumerate(named(traces))]
    entrants = [Entrant(run.name, [run.trace]) for run in runs]
    result = result_of(entrants, "run")
    if len(runs) == 1:
        return Story(entrants, runs, result, answer=facts_table(summaries.answer(runs[0].trace)))
    rows = [["run", "verdict", "at the end"]]
    for run in runs:
        criterion = run.trace.settings["criterion"]
        error = f"{title_of(criterion)} {run.trace.last[criterion]:.3g}"
        rows.append([run.name, verdict(run.trace), error])
    return Story(entrants, runs, result, grid_table(rows, result.winners))


def of_comparison(comparison: Comparison) -> Story:
    entrants = [replace(one, name=name_of(one.name)) for one in entrants_of(comparison)]
    ran, runs = comparison.table[comparison.table["status"] != "failed"], []
    for group, (label, traces) in enumerate(comparison.traces.items()):
        trials = [trial for own, trial in ran[["label", "trial"]].values if own == label]
        for at, (trial, trace) in enumerate(zip(trials, traces, strict=True)):
            runs.append(Run(group, at, f"{name_of(label)}, trial {trial}", trace))
    result = result_of(entrants)
    table = grid_table(tables.cells(comparison.summary), result.winners)
    return Story(entrants, runs, result, table + bullets(comparison.notes))


def legend(story: Story) -> list[str]:
    return [
        "★ " * (at in story.result.winners) + with_remarks(one.name, remarks_on_trials(one))
        for at, one in enumerate(story.entrants)
    ]


def details(run: Run, runs: int) -> str:
    """One run's section. The script shows that of the chosen run."""
    trace, head = run.trace, contents_of(run.trace).head
    listed = trace.events[: max(_LISTED_EVENTS // runs, 3)]
    events = [f"After round {event['round']:,}: {name_of(event['text'])}" for event in listed]
    if more := len(trace.events) - len(listed):
        events.append(f"and {more:,} more")
    settings = {key: str(one) for key, one in flattened(trace.settings) if one not in (None, {})}
    folded = {
        "Notes": head.notes and bullets(head.notes),
        "Events": events and bullets(events),
        "All settings": facts_table(settings),
    }
    content = element("h2", f"{run.name}: {verdict(trace)}" if runs > 1 else verdict(trace))
    content += f"<div>{facts_table(summaries.facts(trace))}{bullets(head.findings)}</div>"
    for title, inside in folded.items():
        if inside:
            # The warnings among the notes may be what explains a bad end.
            is_open = title == "Notes" and trace.status != "converged"
            content += f"<details{' open' * is_open}><summary>{title}</summary>{inside}</details>"
    return f'<section class="run {trace.status}">{content}</section>'
