"""`read_topology`: tell a file's format, and make a network of it."""

import re
from typing import Literal, get_args

import networkx as nx

from emulator.errors import InputError
from emulator.readers.files import FilePath, read_bytes
from emulator.readers.formats import graph_format, refuse_text_formats
from emulator.readers.frames import is_parquet, read_parquet
from emulator.readers.matpower import is_case
from emulator.readers.networks import edge_list
from emulator.readers.networks.build import build
from emulator.readers.networks.components import largest_component
from emulator.readers.networks.edge_header import find_named_header
from emulator.readers.networks.ends import split_links
from emulator.readers.networks.graph_files.dot import read_dot
from emulator.readers.networks.graph_files.gml import read_gml
from emulator.readers.networks.graph_files.node_link import read_json
from emulator.readers.networks.graph_files.pajek import read_pajek
from emulator.readers.networks.graph_files.power_grid import read_grid
from emulator.readers.networks.graph_files.stored_matrix import read_array, read_matrix_market
from emulator.readers.networks.graph_files.xml_graphs import read_xml_graph
from emulator.readers.networks.layouts import find_layout
from emulator.readers.networks.listing import Listing, TableOptions
from emulator.readers.networks.matrix_table import matrix_in_table
from emulator.readers.networks.mixing import orient
from emulator.readers.networks.quantities import check_units
from emulator.readers.networks.settings import Meaning
from emulator.readers.reporting import (
    check_choices,
    check_optional_flag,
    log,
    naming,
    refuse_options,
)
from emulator.readers.sheets import is_workbook, read_sheet, table_of_values
from emulator.readers.tables import Table
from emulator.readers.text import decode
from emulator.readers.variables import read_variables

_TableFormat = Literal["edges", "matrix", "adjacency-list", "neighbours"]
Format = Literal[_TableFormat, "gml", "graphml", "gexf", "pajek", "dot", "mtx", "json"]
Value = Literal["delivery", "loss", "latency", "bandwidth", "weight", "mixing", "ignore"]

# Content comes first, since suffixes such as .txt, .xml and .net say little.
_SUFFIXES = {".gml": "gml", ".graphml": "graphml", ".gexf": "gexf", ".dot": "dot", ".gv": "dot"}
_SUFFIXES |= {".json": "json", ".adjlist": "adjacency-list"}


def read_topology(
    path: FilePath,
    *,
    directed: bool | None = None,
    value: Value | None = None,
    threshold: float | str | None = None,
    component: Literal["largest"] | None = None,
    column: str | int | None = None,
    unit: str | list[str] | None = None,
    names: Literal["id", "label"] | None = None,
    format: Format | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    header: bool | None = None,
    separator: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    variable: str | None = None,
    senders: Literal["rows", "columns"] | None = None,
) -> nx.DiGraph:
    """Read a network from an edge list, a matrix, a graph file or a MATPOWER case, packed or not.

    Arcs carry `loss`, `latency`, `jitter`, `bandwidth` and `burst` where the file gives them, and
    agents `label`, `pos` and `compute`. `graph.graph["notes"]` says how the file was read.

    An edge list may be text, Excel or Parquet, as from SNAP, KONECT, Gephi or a radio log. In a
    matrix, row i and column j are the arc i → j, and a zero or empty entry is no link, except that
    a loss may be zero. Matrices may also be in .npy, .npz and .mat files. A MATPOWER case is read
    as text and never run: its buses are the agents, and each branch in service is a two-way link.
    The times in a dynamic GEXF file are not read. `read_dataset` describes packed files and the
    limits on size. A network may have 2 million agents and 20 million arcs.

    Repeats of an arc are merged into their mean, a round trip is halved, and an arc that delivers
    nothing is left out. Agents are in the order in which the file declares them. If it does not,
    whole numbers are sorted, and other names are in the order of their first mention.

    A table that fits two readings is refused. So is a file with fewer links than its SNAP or KONECT
    comments count, unless `format="edges"` says that it is meant to be a part.

    Args:
        path: The file. Its format is told by its content.
        directed: False makes every link two arcs, True one. By default as the file says; if it
            does not say, one.
        value: What the file's numbers mean. Columns with names like "pdr" or "latency_ms" are used
            without it. A "weight" only decides which links exist; "ignore" uses no numbers.
            "mixing" takes them as the shares that agents send and keep, and puts them in
            `graph.graph["weights"]`, which a scenario uses unless it is given other weights. An
            edge list gives what an agent keeps as a self loop.
        threshold: Keep the arcs with at least this delivery, weight or bandwidth, or at most this
            loss or latency. A bare latency or bandwidth is in the file's unit.
        component: "largest" keeps the largest strongly connected component.
        column: The column or attribute that `value` speaks of.
        unit: The unit of numbers that state none: "ms", "%", "Mbit/s", or a list of such. Without
            it, latencies with a median from 1 to 2,000 are taken as milliseconds, and others are
            refused.
        names: Whether agents are named by their nodes' ids or labels.
        format: The file's format, if the reader cannot tell or is wrong. "edges" has a link on each
            line, and "adjacency-list" an agent and its receivers. In "neighbours", line k lists the
            receivers of agent k, as in METIS. "mtx" is Matrix Market, and "json" is node-link.
        source: The column with a link's sender, by name or by position from 0. Unless a header
            names the two ends, they are the columns that hold much the same names. A star or a
            network with two separate sides gives little such evidence, so set `source` and `target`
            if its ends do not come first.
        target: The column with a link's receiver.
        header: Whether a table's first row is a header, or else a link.
        encoding, separator, decimal, sheet, variable: As for `read_dataset`.
        senders: Whether a matrix's rows or its columns send. By default the rows; with
            `value="mixing"`, whichever sum to 1. If both do, and the matrix is not symmetric, it
            must be given. A matrix whose rows say how each agent averages what it receives holds no
            weights for a method that pushes. Read just its network, with
            `senders="columns", value="weight"`.

    Returns:
        The network, without self loops or repeated arcs.

    Raises:
        InputError: If the file cannot be read, does not meet the counts that it states, or fits
            two readings. The message names the line, and the option that settles it.

    Example:
        >>> import pathlib, tempfile
        >>> import emulator as em
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "links.csv")
        ...     _ = path.write_text("from,to,latency_ms\\nOslo,Bern,20\\nBern,Oslo,25\\n")
        ...     graph = em.read_topology(path)
        >>> graph.edges["Oslo", "Bern"]
        {'latency': 0.02}
    """
    check_optional_flag("directed", directed)
    check_optional_flag("header", header)
    check_choices(value=(value, get_args(Value)), format=(format, get_args(Format)))
    check_choices(component=(component, ["largest"]), names=(names, ["id", "label"]))
    check_choices(senders=(senders, ["rows", "columns"]), decimal=(decimal, [".", ","]))
    meaning = Meaning(value, column, check_units(unit), threshold)
    options = TableOptions(format, header, source, target, value)
    notes: list[str] = []
    with naming(path):
        data, suffix = read_bytes(path, notes)
        is_log = False
        if (variables := read_variables(data, suffix)) is not None:
            refuse_options("a NumPy or MATLAB file", sheet=sheet, separator=separator)
            content = read_array(variables, variable, options, notes)
        elif is_parquet(data):
            refuse_options("Parquet", variable=variable, sheet=sheet, separator=separator)
            frame = read_parquet(data, notes)
            rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
            content = table_of_values([frame.columns, *rows], ".")
        elif is_workbook(data):
            refuse_options("a workbook", variable=variable, separator=separator)
            content = read_sheet(data, sheet, decimal, notes)
        else:
            refuse_options("a text file", variable=variable, sheet=sheet)
            text, is_log = _without_log_header(decode(data, encoding, notes), notes)
            kind = format or graph_format(text) or ("matpower" if is_case(text) else None)
            if kind is None:
                refuse_text_formats(text, "Save it as GraphML or as an edge list.", suffix)
                kind = _SUFFIXES.get(suffix)
            if listing := _read_graph_format(text, kind, value, directed, notes):
                refuse_options(listing.format, header=header, separator=separator)
            content = listing or split_links(text, separator, decimal, notes)
            options = TableOptions(kind, header, source, target, value)
        if isinstance(content, Table):
            content = _read_table(content, options, is_log, notes)
        else:
            refuse_options(content.format, source=source, target=target)
        orient(content, value, senders, notes)
        graph = build(content, meaning, directed, names, notes)
    log(notes)
    return largest_component(graph) if component else graph


def _without_log_header(text: str, notes: list[str]) -> tuple[str, bool]:
    """A K7 radio log is a line of JSON, then CSV."""
    if not re.match(r'\{ *".*\}[ ,]*\n\s*"?\w+"?[,;\t]', text):
        return text, False
    notes.append("Skipped the JSON line that describes this radio log.")
    return text[text.index("\n") :], True


def _read_graph_format(
    text: str, kind: str | None, value: str | None, directed: bool | None, notes: list[str]
) -> Listing | None:
    if not text.strip():
        raise InputError("The file is empty. Check that it was saved completely.")
    readers = {
        "gml": lambda: read_gml(text),
        "graphml": lambda: read_xml_graph(text, notes),
        "gexf": lambda: read_xml_graph(text, notes),
        "pajek": lambda: read_pajek(text, notes),
        "dot": lambda: read_dot(text, notes),
        "json": lambda: read_json(text, directed, notes),
        "mtx": lambda: read_matrix_market(text, value, notes),
        "matpower": lambda: read_grid(text, notes),
    }
    if kind in (None, "edges") and edge_list.has_dictionaries(text):
        return edge_list.read_with_dictionaries(text)
    return readers[kind]() if kind in readers else None


def _read_table(table: Table, options: TableOptions, is_log: bool, notes: list[str]) -> Listing:
    if not table.rows:
        raise InputError("The table is empty. Check that it was saved completely.")
    has_names = options.format != "neighbours" and find_named_header(table, options) is not None
    layout = None if has_names else find_layout(table, options, notes)
    if layout and layout.lists:
        table.rows = layout.lists
    if options.format == "adjacency-list" or (layout and layout.lists):
        return edge_list.read_adjacency_list(table)
    may_be_matrix = layout is None or layout.may_be_matrix or options.format == "matrix"
    if may_be_matrix and (matrix := matrix_in_table(table, options, notes)):
        return matrix
    listing = edge_list.read_edge_list(table, options, is_log, notes)
    listing.nodes = {agent: {} for agent in layout.agents or ()} if layout else {}
    return listing
