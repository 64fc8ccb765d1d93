"""A hash of what defines a problem. Stored runs hold it, so its recipe must never change."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from emulator.objectives.duals import Dual
from emulator.objectives.family import Definition
from emulator.objectives.foreign import Foreign
from emulator.objectives.linear import probe
from emulator.objectives.model import Model
from emulator.objectives.module_loss import ModuleLoss
from emulator.objectives.objective import Objective
from emulator.objectives.smooth import ForeignSmooth

_PROBE_SCALES = (2.0**-10, 1.0, 2.0**5, 2.0**20)


def fingerprint(objectives: Iterable[Objective], dim: int) -> str:
    """Built-in terms count by their data, and users' own by their answers at fixed points."""
    digest = new_digest(dim)
    for objective in objectives:
        add_objective(digest, objective, dim, lambda _: None)
    return digest.hexdigest()


def new_digest(dim: int) -> Any:
    return hashlib.sha256(f"dim {dim}".encode())


def add_objective(
    digest: Any, objective: Objective, dim: int, watch: Callable[[Any], None]
) -> None:
    """`watch` is shown each name and array on the way, which spares it a pass of its own."""
    digest.update(b"agent")
    watch("agent")
    for term in (*objective._smooth_parts, objective._nonsmooth):
        if term is None:
            continue
        name, values = _definition(term, dim)
        digest.update(name.encode())
        watch(name)
        for value in values:
            array = np.ascontiguousarray(value, dtype="<f8")
            watch(array)
            if isinstance(term, Foreign):
                array = _coarse(array)
            digest.update(str(array.shape).encode())
            digest.update(array.tobytes())


def records(definitions: list[Definition]) -> tuple[Any, list[Any]]:
    """`add_objective` for many agents: a row of the bytes of each, and what `watch` would see.

    The first axis of every array runs over the agents.
    """
    agents, seen = len(definitions[0][1][0]), list[Any](["agent"])

    def repeated(text: str) -> Any:
        return np.tile(np.frombuffer(text.encode(), np.uint8), (agents, 1))

    columns = [repeated("agent")]
    for name, values in definitions:
        seen.append(name)
        columns.append(repeated(name))
        for value in values:
            array = np.ascontiguousarray(value if value.ndim > 1 else value[:, None], dtype="<f8")
            seen.append(array)
            columns += [repeated(str(array.shape[1:])), array.reshape(agents, -1).view(np.uint8)]
    return np.hstack(columns), seen


def _definition(term: Any, dim: int) -> tuple[str, Iterable[Any]]:
    if isinstance(term, Dual):  # whose answers at a few prices may not show its cost
        cost, uses = term.given
        name = f"dual {fingerprint([cost], uses.shape[1])}"
        return name, [uses, term.share, term.response.at_most]
    if isinstance(term, ModuleLoss):
        return "network", [term._answer()]
    if isinstance(term, Foreign):
        return "gradient" if isinstance(term, ForeignSmooth) else "prox", _answers(term, dim)
    held = [getattr(term, name) for name in term._fields]
    values = []
    for value in term._program.numbers if isinstance(term, Model) else held:
        values += [value.indptr, value.indices, value.data] if sparse.issparse(value) else [value]
    return type(term).__name__, values


def _answers(term: Any, dim: int) -> Iterator[Any]:
    function = term._bound()
    for index, scale in enumerate(_PROBE_SCALES):
        point = scale * probe(dim, index)
        # Opposite points, so that one of them lies outside any half-space.
        for x in (point, -point, np.abs(point)):
            try:
                with np.errstate(all="ignore"):
                    answer = function(x) if isinstance(term, ForeignSmooth) else function(x, 0.5)
            except Exception:  # a point outside its domain; the run reports a fault of its own
                answer = np.empty(0)
            yield answer


def _coarse(answer: Any) -> Any:
    """Single precision hides the last bits, in which libraries differ between releases."""
    mantissa, exponent = np.frexp(np.nan_to_num(answer))
    return np.ldexp(mantissa.astype(np.float32).astype(float) / 2, exponent) + 0.0
