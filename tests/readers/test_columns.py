"""The columns of ends and times are chosen by what they hold, and no row goes unmentioned."""

import json
import random
import re

import pytest

from emulator import limits
from emulator.errors import InputError
from emulator.readers import read_contacts, read_dataset, read_topology

TRIANGLE = {(0, 1), (1, 0), (0, 2), (2, 0), (1, 2), (2, 1)}
RING = {(1, 2), (2, 3), (3, 1)}


def notes(graph):
    return " ".join(graph.graph["notes"])


@pytest.mark.parametrize(
    ("text", "arcs"),
    [
        (
            "name,bus0,bus1,km\n1,1,5,3.5\n2,1,5,7.5\n3,2_hv,5,5.5\n4,2_hv,4,1.5\n5,3_hv,4,2.5\n",
            {(1, 5), ("2_hv", 5), ("2_hv", 4), ("3_hv", 4)},
        ),
        ("UID,From Bus,To Bus,R\nA1,1,2,0.5\nA2,1,3,0.5\nA3,2,4,0.5\n", {(1, 2), (1, 3), (2, 4)}),
        ("line,tbus,fbus\nx,2,1\ny,3,2\nz,1,3\n", RING),
        ("From Stop,To Stop\nx,y\ny,z\n", {("x", "y"), ("y", "z")}),
        ("source,from,to\nsurvey,1,2\nlog,2,3\nlog,3,1\n", RING),
        ("home,away,goals1,goals2\n1,2,0,1\n2,3,1,2\n3,1,2,0\n", RING),
        ("a,b,start,end\n1,2,0,10\n2,3,10,20\n3,1,20,30\n", RING),
        ("# line\tto\tfrom\n# Date: 2010-12-08\nx\t2\t1\nx\t3\t2\ny\t1\t3\n", RING),
        ('"from","to"\n"7",1,2\n"8",2,3\n"9",3,1\n', RING),
        ("link 1 2\nlink 2 3\nlink 3 1\n", RING),
        ("gain 1 2 -70\ngain 2 3 -71\ngain 3 1 -72\n", RING),
        ("gain 1 2.0e+00 -70\ngain 2 3.0e+00 -71\ngain 3 1.0e+00 -72\n", RING),
        ("0 0 1\n1 1 2\n2 2 3\n3 3 4\n4 4 0\n", {(0, 1), (1, 2), (2, 3), (3, 4), (4, 0)}),
        ("friend 1 2\nfriend 2 1\nenemy 1 3\n", {(1, 2), (2, 1), (1, 3)}),
    ],
)
def test_the_ends_are_found_among_other_columns(file, text, arcs):
    assert set(read_topology(file(text)).edges) == arcs


@pytest.mark.parametrize("options", [{}, {"source": 1, "target": 2}])
@pytest.mark.parametrize(
    "node", ["noise\t{}\t-104.5\t4.0", "noise\t{}\t-105\t4", "node\t{}\t50\t7"]
)
def test_rows_that_describe_nodes_are_skipped_by_name(file, node, options):
    rows = [f"gain\t{i}\t{j}\t-70.5" for i, j in sorted(TRIANGLE)] + list(
        map(node.format, range(3))
    )
    graph = read_topology(file("\n".join(rows)), **options)
    assert (list(graph), set(graph.edges)) == ([0, 1, 2], TRIANGLE)
    assert re.search(r"Skipped 3 rows of the kind 'no\w+'.* from line 7", notes(graph))


@pytest.mark.parametrize("options", [{}, {"source": 1, "target": 2}])
@pytest.mark.parametrize("spaced", [(0, 1), (3,), (5,)])
def test_rows_with_spaces_in_place_of_tabs_are_links(file, spaced, options):
    rows = [
        ("   " if row in spaced else "\t").join(["gain", str(i), str(j), "0"])
        for row, (i, j) in enumerate(sorted(TRIANGLE))
    ]
    graph = read_topology(file("\n".join(["Gains of May 2010", *rows])), **options)
    assert set(graph.edges) == TRIANGLE
    assert "Skipped 1 row above the table, from line 1" in notes(graph)


def test_a_value_does_not_hide_named_ends(file):
    graph = read_topology(file("p,from,to\n0.5,1,2\n0.5,2,3\n0.5,3,1\n"), value="delivery")
    assert set(graph.edges) == RING


def test_senders_that_never_receive_are_refused_if_other_columns_could_be_the_ends(file):
    path = file("a 1 7\na 2 8\nb 1 9\nb 3 6\n")
    with pytest.raises(InputError, match=r"no agent in common.*`source` and `target`"):
        read_topology(path)
    assert read_topology(path, source=0, target=1).number_of_edges() == 4
    assert read_topology(file("a 1 0.7\na 2 0.8\nb 1 0.9\nb 3 0.6\n")).number_of_edges() == 4


OTHERS = {
    "id": lambda draw, row: row + 1,
    "code": lambda draw, row: f"L{row}",
    "kind": lambda draw, row: draw.randint(1, 3),
    "size": lambda draw, row: draw.randint(100, 999),
    "gain": lambda draw, row: round(draw.uniform(-90, -50), 1),
    "time": lambda draw, row: 1_400_000_000 + 600 * (row // 2),
}


def written(layout, seed):
    """A connected network as a table without a header, and its arcs in the order of the rows."""
    draw = random.Random(seed)
    agents = [f"n{agent}" if seed % 2 else agent for agent in range(25)]
    arcs = [*zip(agents, [*agents[1:], agents[0]], strict=True)]
    arcs += [tuple(draw.sample(agents, 2)) for _ in range(60)]
    draw.shuffle(arcs)
    rows = [
        [arc["ij".index(name)] if name in "ij" else OTHERS[name](draw, row) for name in layout]
        for row, arc in enumerate(arcs)
    ]
    return "\n".join(",".join(map(str, row)) for row in rows), arcs


def read_as_advised(reader, path, **options):
    try:
        return reader(path, **options)
    except InputError as error:
        source, target = re.search(r"source = (\d+) and target = (\d+)", str(error)).groups()
        return reader(path, source=int(source), target=int(target), **options)


@pytest.mark.parametrize(
    "layout",
    ["id i j", "code i j gain", "kind i j", "time kind i j", "i j kind kind", "i size j size"],
)
def test_a_network_comes_back_at_once_or_by_the_first_advice(file, layout):
    for seed in range(6):
        text, arcs = written(layout.split(), seed)
        assert set(read_as_advised(read_topology, file(text)).edges) == set(arcs), seed


@pytest.mark.parametrize(
    "layout",
    ["i j time", "id i j time", "id time i j", "i j kind time", "kind kind size i j time gain"],
)
def test_a_log_comes_back_at_once_or_by_the_first_advice(file, layout):
    for seed in range(6):
        text, arcs = written(layout.split(), seed)
        graphs = read_as_advised(read_contacts, file(text), window="1 h", directed=True)
        hours = [set(arcs[start : start + 12]) for start in range(0, len(arcs), 12)]
        assert [set(graph.edges) for graph in graphs] == hours, seed


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "# Format: kind;message;size;src_user;dst_user;timestamp\n"
            "1;-1;90;1;2;50\n1;-1;90;2;1;900\n2;7;30;2;3;4000\n3;8;40;3;1;8000\n",
            {},
        ),
        (
            "1\t2\t1400000000000\n1\t3\t1400007300000\n2\t1\t1400000100000\n"
            "2\t3\t1400003700000\n3\t2\t1400003600000\n",
            {"unit": "ms"},
        ),
        ("2024-05-31 08:00 1 2\n2024-05-31 09:30 2 3\n2024-05-31 10:15 3 1\n", {}),
        ("date,time,a,b\n2024-05-31,08:00,1,2\n2024-05-31,09:30,2,3\n2024-05-31,10:15,3,1\n", {}),
        ("time_kind,a,b,time\n1,1,2,0\n1,2,3,4000\n2,3,1,8000\n", {}),
    ],
)
def test_three_hours_of_contacts(file, text, options):
    graphs = read_contacts(file(text), window="1 h", **options)
    assert [set(map(frozenset, graph.edges)) for graph in graphs] == [
        {frozenset(pair)} for pair in ((1, 2), (2, 3), (3, 1))
    ]


def test_weights_do_not_pass_for_the_times_of_one_window(file):
    path = file("a b 1\nb c 2\nc a 1\nb a 2\na c 1\n")
    with pytest.raises(InputError, match="Set `time` to 2"):
        read_contacts(path, window="1 h")
    assert len(read_contacts(path, window="1 h", time=2)) == 1


def test_a_log_that_fills_one_window_is_pointed_out(file):
    path = file("time,a,b\n1.5,1,2\n2.5,2,3\n7.5,3,1\n")
    assert "spans 6 s and fills one window" in notes(read_contacts(path, window="1 h")[0])
    assert len(read_contacts(path, window="1 h", unit="h")) == 7


def test_a_header_alone_is_no_link(file):
    with pytest.raises(InputError, match="a header but no links"):
        read_topology(file("name,bus0,bus1\n"))


def test_an_agent_that_may_stand_for_none_is_pointed_out(file):
    graphs = read_contacts(file("# timestamp,user_a,user_b\n0,5,-1\n300,5,9\n"), window=600)
    assert "One agent is called -1" in notes(graphs[0])


def test_a_two_way_contact_counts_as_two_arcs_against_the_limit(file, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ARCS", 15)
    path = file("from,to,start,end\na,b,0,10\n")
    assert len(read_contacts(path, window=1, directed=True)) == 10
    with pytest.raises(InputError, match=r"the limit of .* 15 arcs"):
        read_contacts(path, window=1)


@pytest.mark.parametrize("names", [["aa", "ab", "ac"], [2, 0, 1], [10, 20, 30]])
@pytest.mark.parametrize("key", ["node_id", "nodeId", "uuid"])
def test_json_links_refer_to_nodes_by_any_id(file, key, names):
    a, b, c = names
    nodes = [{"site": 1, key: name} for name in names]
    links = [{"source": a, "target": b, "source_tq": 1, "target_tq": 0}, {"source": b, "target": c}]
    graph = read_topology(file(json.dumps({"nodes": nodes, "links": links})))
    assert (list(graph), set(graph.edges)) == (names, {(a, b), (b, a), (b, c), (c, b)})


def test_json_links_refer_to_nodes_by_a_field_of_any_name(file):
    document = {"nodes": [{"mac": "a"}, {"mac": "b"}], "links": [{"node1": "b", "node2": "a"}]}
    assert list(read_topology(file(json.dumps(document)), directed=True).edges) == [("b", "a")]


def test_r_writes_no_name_above_its_row_names(file):
    data = read_dataset(file('"a","b","y"\n"1",2.5,40,1\n"2",3.5,0,0\n"3",4.5,10,0\n'))
    assert (data.columns, data.features.tolist()) == (["a", "b"], [[2.5, 40], [3.5, 0], [4.5, 10]])
    with pytest.raises(InputError, match="3 cells where the table has 2"):
        read_dataset(file("a,b\n2.5,40,1\n3.5,0,0\n"))


@pytest.mark.parametrize(
    ("reader", "content", "name"),
    [
        (read_dataset, "function mpc = case3\nmpc.bus = [\n1 3 0;\n];\n", "MATPOWER"),
        (read_topology, "-1 3:1 5:1 8:1\n+1 3:1 6:1 8:1\n", "LIBSVM"),
        (read_dataset, "NIST/ITL StRD\nDataset Name: Line\n1 2\n3 4\n", "NIST StRD"),
        (read_dataset, "*Vertices 2\n*Arcs\n1 2\n", "Pajek"),
        (lambda path: read_contacts(path, window=1), '<?xml version="1.0"?>\n<gexf/>', "XML"),
        (lambda path: read_contacts(path, window=1), b"PAR1\x15\0\0PAR1", "Parquet"),
    ],
)
def test_a_known_format_is_refused_by_name(file, reader, content, name):
    with pytest.raises(InputError, match=f"{name} files are not read"):
        reader(file(content))
