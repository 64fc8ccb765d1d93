"""Scenarios from TOML files."""

from collections.abc import Mapping
from os import PathLike

from emulator.config.document import Document
from emulator.errors import InputError
from emulator.scenario.scenario import Scenario


def load_scenario(
    source: str | PathLike[str], overrides: Mapping[str, object] | None = None
) -> Scenario:
    """The scenario in a TOML file, or the bundled example of that name. The file runs no code.

    Each key is the Python argument of the same name. Keys and kinds may be in any letter case, with
    `-` or `_`. Paths are relative to the file. A file may hold 4 MiB, nested 20 levels deep.

    Args:
        source: The file's path, or a name that `emulator examples` lists.
        overrides: Values by dotted key, such as {"algorithm.step": 0.1}, which take the place of
            the file's. "events.0.round" is in the first event, and "events.round" in all of them.
            None unsets a key, or removes an entry from a list of tables. A new `kind`, `name` or
            `file` drops the keys that it does not take, and "algorithm.step.kind" turns a step into
            a schedule that begins with it. A path is looked for beside the scenario and in the
            working folder, and is refused if both have it.

    Returns:
        The scenario. It knows its file, so `sweep` and `compare` can change any key of it, and
        `resume` can read it again.

    Raises:
        InputError: If the file cannot be read, or has a wrong key or value. It names the line.

    Example:
        >>> import emulator as em
        >>> em.load_scenario("lasso", {"topology.agents": 4, "problem.dim": 8}).problem
        <Problem: 4 agents, dim 8>
    """
    if overrides is not None and not isinstance(overrides, Mapping):
        raise InputError('overrides must map dotted keys to values, as in {"algorithm.step": 0.1}.')
    return Document.read(source).changed(overrides or {}).build()
