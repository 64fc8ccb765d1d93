"""The result of a run."""

from collections.abc import Hashable
from contextlib import closing
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from emulator.arrays import Floats, Mask
from emulator.errors import InputError, check_choice
from emulator.text import printable
from emulator.trace.contents import SERIES, Contents, label_array
from emulator.trace.rate import linear_rate
from emulator.trace.records import EventRecord, Settings

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes


_PIECE_BYTES = 2**24
_VERDICTS = {
    "converged": "Converged at round {:,}.",
    "finished": "Finished all {:,} rounds.",
    "diverged": "Diverged at round {:,}.",
    "interrupted": "Interrupted at round {:,}.",
}


class Trace:
    """A run's iterates, metrics and settings, from `run`, `open_trace` or a live network.

    Reading `x`, `w`, `agent_errors` or `metrics` of a stored trace raises `InputError` if a file
    has been damaged since it was opened.

    Args:
        contents: The package's own record of the run. Traces are not made by hand.

    Example:
        >>> import emulator as em
        >>> trace = em.run(em.load_scenario("median", {"rounds": 20}), progress=False)
        >>> trace.status, trace.rounds, trace.x.dims
        ('finished', 20, ('round', 'agent', 'coordinate'))
        >>> bool(trace.metrics["error"][20] == trace.last["error"])
        True
    """

    def __init__(self, contents: Contents) -> None:
        self._contents, self._head = contents, contents.head

    @property
    def status(self) -> str:
        """How the run ended.

        - "converged": the tolerance was met, after the last event.
        - "finished": the rounds ran out. If a tolerance was missed, `notes` says how far it got.
        - "diverged": the iterates grew to 1e8 times the size of the start and the optimum (1e12
          with no optimum), or the error ended 100 times above its start and rising.
        - "interrupted": it was stopped or killed, or it is still going.
        """
        return self._head.status

    @property
    def rounds(self) -> int:
        """The number of rounds done. Round 0 is the start."""
        return self._head.rounds

    @property
    def settings(self) -> Settings:
        """What the run used, chosen or given: `step`, `theta`, `weights` and more."""
        return cast(Settings, dict(self._head.settings))

    @property
    def notes(self) -> list[str]:
        """How the input was read, what was chosen, every warning, and why the run ended badly."""
        return [*self._head.notes, *self._head.findings]

    @property
    def events(self) -> list[EventRecord]:
        """The events that took place, each with its `round`, `time`, `bytes`, `kind` and `text`."""
        return [cast(EventRecord, dict(event)) for event in self._head.events]

    @property
    def versions(self) -> dict[str, str]:
        """The versions of Python and of the libraries that made the trace."""
        return dict(self._head.versions)

    @property
    def agents(self) -> list[Hashable]:
        """The agents that are present in the last round, in the order of the rows of `final`."""
        return [self._contents.labels[agent] for agent in self._head.present]

    @property
    def liars(self) -> list[Hashable]:
        """Those of `agents` that are corrupt in the last round. No error counts them."""
        return [self._contents.labels[agent] for agent in np.flatnonzero(self._is_lying).tolist()]

    @property
    def _is_lying(self) -> Mask:
        return self._head.lying(np.array([self.rounds]))[0]

    @property
    def final(self) -> Floats:
        """The last iterates, with a row for each of `agents`."""
        return self._head.x[self._head.present]

    @property
    def solution(self) -> Floats:
        """The mean of the last iterates, without those of `liars`."""
        with np.errstate(all="ignore"):
            return self.final[~self._is_lying[self._head.present]].mean(axis=0)

    @property
    def optimum(self) -> Floats | None:
        """The reference optimum in the last round. If there is none, `notes` says why."""
        optimum = self._head.optima[-1]
        return None if np.isnan(optimum).any() else optimum.copy()

    @cached_property
    def optima(self) -> "xr.DataArray":
        """The reference optimum of the time, by `round` and `coordinate`; NaN where none is."""
        import xarray as xr

        rounds = self._contents.whole("round")
        rows = self._head.optima[np.searchsorted(self._head.optima_from, rounds, "right") - 1]
        return xr.DataArray(rows, {"round": rounds, "coordinate": np.arange(rows.shape[1])})

    @property
    def decisions(self) -> dict[Hashable, Floats]:
        """In a coupled problem, each of `agents`' own variables in the last round. Else empty."""
        ends = self._head.decision_sizes.cumsum()
        own = np.split(self._head.decisions.copy(), ends)[:-1]
        return dict(zip(self.agents, own, strict=False))

    @property
    def last(self) -> dict[str, float]:
        """The metrics of the last round."""
        return self._head.last

    @property
    def rate(self) -> float:
        """The measured linear rate: the factor by which the error shrinks in a round, or NaN.

        It is fitted to the later half of the rounds between the last event and the round at which
        round-off takes over. Above 1, the error grows.
        """
        rounds, metrics = self._contents.whole("sample"), self._contents.whole("metrics")
        since = rounds > (self._head.events[-1]["round"] if self._head.events else -1)
        column = self._head.metric_names.index(self._head.settings["criterion"])
        return linear_rate(rounds[since], metrics[since, column])

    @cached_property
    def x(self) -> "xr.DataArray":
        """Iterates by `round`, `agent` and `coordinate`. An agent that is not present has NaN."""
        return self._data_array("x")

    @cached_property
    def w(self) -> "xr.DataArray":
        """Push-sum weights by `round` and `agent`; NaN for a method that has none."""
        return self._data_array("w")

    @cached_property
    def agent_errors(self) -> "xr.DataArray":
        """Each agent's distance from the reference optimum of the time, by `round` and `agent`."""
        x, optima = self._data_array("x").to_numpy(), self.optima.to_numpy()
        with np.errstate(all="ignore"):
            distance = np.linalg.norm(x - optima[:, None], axis=2)
        return self.w.copy(data=distance).rename("error")

    @cached_property
    def metrics(self) -> "pd.DataFrame":
        """Errors and cumulative costs, indexed by round.

        With x̄ the agents' mean and x* the reference optimum, the columns are these:

        - `error` is ‖x − 1x*ᵀ‖, over all agents and coordinates.
        - `relative_error` is that over √n ‖x*‖, or over √n where x* is 0.
        - `consensus` is ‖x − 1x̄ᵀ‖.
        - `objective` is Σ fᵢ(x̄) without the constraints, and `gap` is its excess over the
          optimum's.
        - `residual` is there only with no optimum. It estimates the relative distance to the
          nearest solution or stationary point, and is at most 1. The last round of a run that has
          ended has it in full, and other rounds have a cheaper lower bound. On an ill-conditioned
          problem with terms of your own, it may understate the distance.
        - `time`, `messages`, `bytes`, `lost` and `epochs` are cumulative. `messages` counts lost
          and resent ones too, and an epoch is one pass over all rows of data.
        - `test_loss` is the mean loss per held-out row at x̄, with no penalty. For least squares
          that is half the mean squared error. `test_accuracy` is the share of those rows whose
          class is predicted.
        - `regret` is the sum of the gaps so far, where costs change.
        - `violation` is ‖Σ Uᵢxᵢ − total‖ in a coupled problem, or only the excess under `at_most`.
          `cost` is Σ fᵢ(xᵢ) there, while `objective` tends to minus the least cost.
        """
        import pandas as pd

        index = pd.Index(self._contents.whole("sample"), name="round")
        frame = pd.DataFrame(self._contents.whole("metrics"), index, self._head.metric_names)
        return frame.astype(dict.fromkeys(("messages", "bytes", "lost"), "int64"))

    @property
    def solutions(self) -> "pd.DataFrame":
        """`final` as a table, with a row per agent and a column per coordinate."""
        import pandas as pd

        index = pd.Index(label_array(self.agents), name="agent", tupleize_cols=False)
        return pd.DataFrame(self.final, index=index).add_prefix("x")

    @property
    def links(self) -> "pd.DataFrame":
        """`messages`, `bytes` and `lost` of each arc that was ever open, by `source`, `target`."""
        import pandas as pd

        return pd.DataFrame(self._contents.links())

    def plot(self, ax: "Axes | None" = None, **options: object) -> "Axes":
        """Draw the error on a log axis.

        Args:
            ax: Where to draw. By default, in a new figure.
            **options: Those of `emulator.plots.convergence`, such as `x="bytes"`.

        Returns:
            The axes.
        """
        from emulator.plots import convergence

        return convergence(self, ax=ax, **cast(Any, options))

    def to_csv(self, path: str | PathLike[str], table: str = "metrics") -> None:
        """Write a table as CSV, in which no text can act as a spreadsheet's formula.

        Args:
            path: A new file.
            table: "metrics", "solutions", "links", or a coupled problem's "decisions".

        Raises:
            InputError: If the file exists or cannot be written, or there is no such table.
        """
        from emulator.trace.export import write_csv

        check_choice("table", table, ("metrics", "solutions", "links", "decisions"))
        frame = self._decision_table() if table == "decisions" else getattr(self, table)
        write_csv(frame.reset_index() if table in ("metrics", "solutions") else frame, path)

    def _decision_table(self) -> "pd.DataFrame":
        import pandas as pd

        if not (decisions := self.decisions):
            raise InputError("Only a coupled problem has decisions. Use solutions.", key="table")
        rows = [(agent, *entry) for agent, x in decisions.items() for entry in enumerate(x)]
        return pd.DataFrame(rows, columns=["agent", "variable", "value"])

    def save(self, out: str | PathLike[str]) -> None:
        """Store a copy for `open_trace`. It holds no checkpoint, so it cannot be resumed.

        Args:
            out: A new or empty folder.

        Raises:
            InputError: If the folder holds something, or cannot be written.
        """
        from emulator.trace.store import StoreWriter

        contents, head = self._contents, self._head
        store = StoreWriter.create(out, contents.labels, head.x.shape[1], head.metric_names)
        with closing(store):
            for name in SERIES:
                # A piece at a time, since a stored trace may be larger than memory.
                step = max(1, _PIECE_BYTES // head.last_row(name).nbytes)
                for start in range(0, contents.counts[name], step):
                    store.append(name, contents.series[name][start : start + step])
            store.commit(head, ended=True)

    def __repr__(self) -> str:
        settings = self._head.settings
        criterion = settings["criterion"]
        from emulator.options import remarks

        method = settings["algorithm"] + "".join(f", {remark}," for remark in remarks(settings))
        return printable(
            f"<Trace of {method} on {len(self._head.present):,} agents: "
            f"{self.status} at round {self.rounds:,}, "
            f"{criterion.replace('_', ' ')} {self.last[criterion]:.3g}>"
        )

    def _repr_html_(self) -> str:
        from emulator.plots.summaries import trace_html

        return trace_html(self)

    def _data_array(self, name: str) -> "xr.DataArray":
        import xarray as xr

        from emulator.trace.rows import lazy_rows

        dims, contents = SERIES[name], self._contents
        rows = lazy_rows(dims, contents.series[name], contents.counts[name], contents.beyond(name))
        coords = {"round": contents.whole("round"), "agent": label_array(contents.labels)}
        coords["coordinate"] = np.arange(self._head.x.shape[1])
        return xr.DataArray(rows, coords={dim: coords[dim] for dim in dims}, name=name)


def contents_of(trace: Trace) -> Contents:
    return trace._contents


def verdict(trace: Trace) -> str:
    missed = trace.status == "finished" and trace.settings["tolerance"] is not None
    return _VERDICTS[trace.status].format(trace.rounds) + " The tolerance was not met." * missed
