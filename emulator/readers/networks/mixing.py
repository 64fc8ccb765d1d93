"""A file's numbers as mixing weights: which way round a matrix is, and each agent's shares.

A solver's round-off is dropped, and shares that were printed to three or more decimals are rescaled
to sum to 1. An agent keeps its shares on arcs that `threshold` or `component` leave out.
"""

from collections.abc import Hashable

import networkx as nx
import numpy as np
from scipy import sparse

from emulator.arrays import Floats, Integers, Mask
from emulator.errors import InputError
from emulator.network.stochastic import ROUND_OFF, rescaling_note, sum_to_one
from emulator.readers.cells import to_amounts
from emulator.readers.networks.labels import Agent
from emulator.readers.networks.listing import Listing
from emulator.readers.reporting import quote
from emulator.text import count

Shares = dict[tuple[Hashable, Hashable], float]

_NO_ZERO = 1e-12


def orient(listing: Listing, value: str | None, senders: str | None, notes: list[str]) -> None:
    """Drop a matrix's round-off, and turn its links round if its columns are the senders."""
    if not listing.is_matrix:
        if senders is not None:
            raise InputError("`senders` applies only to a matrix. Leave it out.", key="senders")
        return
    if listing.main_column and value in (None, "weight", "mixing", "ignore"):
        entries = to_amounts(listing.cells(listing.main_column), listing.decimal)[0]
        index = {node: position for position, node in enumerate(listing.nodes)}
        ends = listing.sources, listing.targets
        rows, columns = (np.array([index[node] for node in end], dtype=np.int64) for end in ends)
        is_share = bool(np.all((entries >= -ROUND_OFF) & (entries <= 1 + ROUND_OFF)))
        large = entries > ROUND_OFF
        by_rows = is_share and sum_to_one(rows[large], entries[large], len(index))
        by_columns = is_share and sum_to_one(columns[large], entries[large], len(index))
        scale = min(1, abs(entries).max(initial=0))
        noise = ~large if by_rows or by_columns else abs(entries) <= _NO_ZERO * scale
        if noise.any():
            numbers, largest = count(noise.sum(), "number"), abs(entries[noise]).max()
            notes.append(f"Dropped {numbers} of at most {largest:.0e} as round-off.")
            listing.select(~noise)
        if senders is None and (by_rows or by_columns):
            shares = sparse.coo_array((entries * large, (rows, columns)), (len(index),) * 2)
            is_symmetric = abs(shares - shares.T).max() <= ROUND_OFF
            senders = _senders(by_rows, by_columns, is_symmetric, value, notes)
    if senders == "columns":
        listing.sources, listing.targets = listing.targets, listing.sources
    arc = "j to i" if senders == "columns" else "i to j"
    notes.append(f"The entry in row i and column j is the arc from {arc} (see `senders`).")


def _senders(
    by_rows: bool, by_columns: bool, is_symmetric: bool, value: str | None, notes: list[str]
) -> str:
    sums = "rows and columns" if by_rows and by_columns else "rows" if by_rows else "columns"
    if value != "mixing":
        reverses = "" if is_symmetric or not by_columns else ", whose arcs run from column to row"
        notes.append(
            f"The {sums} sum to 1, as in a mixing matrix{reverses}. "
            'To take the network and its weights from it, set value = "mixing".'
        )
        return "rows"
    if by_rows and by_columns and not is_symmetric:
        raise InputError(
            "Both the rows and the columns sum to 1, so either may be the senders. Set "
            'senders = "columns" if the matrix is the W of x ← W x, or else senders = "rows".',
            key="senders",
        )
    if not by_columns:
        notes.append(
            "The rows sum to 1, so each is taken as what its agent sends. If a row says how its "
            'agent averages what it receives, set senders = "columns" and value = "weight", which '
            "takes the network alone."
        )
    return "columns" if by_columns else "rows"


def read_shares(
    agents: list[Agent], arcs: Integers, values: Floats, kept: Mask, notes: list[str]
) -> Shares:
    """Each sender's shares, its own included. It keeps what it would send on arcs not `kept`."""
    tails, heads = np.divmod(arcs, len(agents))
    if not sum_to_one(tails, values, len(agents)):
        sums = np.bincount(tails, values, len(agents))
        worst = int(np.argmax(abs(sums - 1)))
        remedy = "Mend them, the share that an agent keeps included"
        if sum_to_one(heads, values, len(agents)):
            remedy = "What each receives does: change `senders`, or swap `source` and `target`"
        raise InputError(
            f"The shares that agent {quote(agents[worst])} sends sum to {sums[worst]:.9g}, not 1. "
            f'{remedy}. Or set value = "weight" to take the network alone.',
            key="value",
        )
    notes += rescaling_note(tails, values, len(agents))
    values = values / np.bincount(tails, values)[tails]
    shares: Shares = {}
    for tail, head, share in zip(tails, np.where(kept, heads, tails), values.tolist(), strict=True):
        arc = agents[tail], agents[head]
        shares[arc] = shares.get(arc, 0.0) + share
    return shares


def shares_within(graph: nx.DiGraph, shares: Shares) -> Shares:
    """The shares on a part of the network. An agent keeps what it would have sent outside."""
    within: Shares = {}
    for (sender, receiver), share in shares.items():
        if sender in graph:
            arc = sender, receiver if receiver in graph else sender
            within[arc] = within.get(arc, 0.0) + share
    return within
