"""How known formats start, so that each goes to its reader or is refused by name."""

import re

from emulator.errors import InputError

_BINARY = {
    "Arrow (Feather)": rb"ARROW1\0|FEA1",
    "Avro": rb"Obj\x01",
    "Excel, MATLAB or NumPy": rb"PK\x03\x04|\xd0\xcf\x11\xe0|MATLAB \d\.\d MAT|\x93NUMPY",
    "graph-tool": rb"\xe2\x9b\xbe gt",
    "HDF5": rb"\x89HDF\r\n",
    "IDX": rb"\0\0[\x08\x09\x0b-\x0e][\x01-\x04]\0",
    "Image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a",
    "NetCDF": rb"CDF[\x01\x02\x05]",
    "ORC": rb"ORC[\0-\x08\x0a\x11]",
    "Parquet": rb"PAR1\x15",
    "pcap": rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x0a\x0d\x0d\x0a.{4}\x4d\x3c",
    "PDF": rb"%PDF-\d",
    "R data": rb"RD[ABX][23]\n|X\n\0\0\0[\x02\x03]",
    "SAS": rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}",
    "SPSS": rb"\$FL[23]@",
    "SQLite": rb"SQLite format 3\0",
    "Stata": rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0",
}
_PACKED = {"7-Zip": rb"7z\xbc\xaf", "RAR": rb"Rar!\x1a", "Zstandard": rb"\x28\xb5\x2f\xfd"}
_PACKED |= {"Unix compress": rb"\x1f\x9d", "LZ4": rb"\x04\x22\x4d\x18"}
# Their lines would pass for a table's.
_TEXT = {
    "BRITE": r"\ATopology: *\( *\d+ Nodes",
    "DIMACS": r"^p +(edges?|sp|col|max|min|tw|asn) +\d+ +\d+",
    "GDF": r"\Anodedef>",
    "graph6": r"\A>>(graph|sparse|digraph)6<<",
    "gSpan": r"\At +(# +)?\d+.*\nv +\d",
    "GT-ITM": r"\AGRAPH \(#nodes|\A\* GraphBase graph",
    "Harwell-Boeing": r"\A.*\n[ \d]+\n[RCPIrcpi][SUHZRsuhzr][AEae] +\d+ +\d+ +\d+",
    "LEDA": r"^LEDA\.GRAPH",
    "LIBSVM": r"\A[-+]?[\d.]+( +\d+:[-+.\de]+){3}",
    "Ligra": r"\A(Weighted)?AdjacencyGraph$",
    "MATPOWER": r"^function +\w+ *= *case|^mpc\.\w+ *=",
    "Mermaid": r"\A(graph|flowchart) (TD|TB|BT|LR|RL);?$",
    "NIST StRD": r"\ANIST/ITL StRD",
    "ns-2 script": r"^\$ns_? (duplex-link|simplex-link|at) |^\$node_\(\d+\) set ",
    "OMNeT++ NED": r"^network \w+\s*\{",
    "REPETITA": r"\ANODES \d+\nlabel x y",
    "Rocketfuel map (cch)": r"\A-?\d+ +@\S+ .*->",
    "SNDlib": r"\A\?SNDlib",
    "SteinLib": r"\A33[dD]32945",
    "TNTP": r"\A<NUMBER OF (ZONES|NODES)>",
    "TSPLIB": r"^(NODE_COORD|EDGE_WEIGHT|EDGE_DATA)_SECTION",
    "Tulip": r'\A\(tlp "',
    "UCINET DL": r"\A(?i:dl\b[\s,]+n\w?\s*=)",
    "VNA": r"\A(?i:\*(node|tie) data)",
    "YAML": r"^(nodes|edges|links): *\n *- ",
}
_COMMENTS = re.compile(r"(?:\s+|(?:#|//|%(?!%?MatrixMarket)).*|/\*(?s:.*?)\*/)*+", re.IGNORECASE)
# The formats of graphs that are read, by how they start after their comments.
_GRAPHS = {
    "mtx": r"%%?MatrixMarket",
    "graphml": r"<[?!]|<(\w+:)?(graphml|gexf|html)\b",
    "dot": r'(strict\s+)?(di)?graph\b\s*("[^"]*"|[\w.]+)?\s*(//.*\s*|/\*.*\*/\s*)?\{',
    "gml": r'(\w+\s+("[^"]*"|[\d.]+)\s+){0,5}graph\s*\[',
    "json": r'\{\s*(["}\']|//)|\[\s*([\[{\]]|//)',
    "pajek": r"\*network\b|\*vertices\b|(.*\n){1,10}?\s*\*vertices +\d",
}
_TITLES = {"mtx": "Matrix Market", "graphml": "HTML or XML", "pajek": "Pajek"}
_SUFFIXES = {".tgf": "TGF", ".g6": "graph6", ".s6": "sparse6", ".lgl": "LGL", ".sif": "SIF"}


def graph_format(text: str) -> str | None:
    comments = _COMMENTS.match(text[:100_000])
    start = text[comments.end() if comments else 0 :][:5000]
    return next((kind for kind, mark in _GRAPHS.items() if re.match(mark, start, re.I)), None)


def refuse_binary_formats(data: bytes) -> None:
    for name, mark in (_BINARY | _PACKED).items():
        if re.match(mark, data):
            remedy = "Unpack it" if name in _PACKED else "Save its table as CSV"
            raise InputError(f"{name} files are not read here. {remedy}.")


def refuse_text_formats(text: str, remedy: str, suffix: str = "") -> None:
    start, kind = text[:5000].lstrip(), graph_format(text) or ""
    name = next((n for n, mark in _TEXT.items() if re.search(mark, start, re.MULTILINE)), None)
    if name := name or _SUFFIXES.get(suffix) or _TITLES.get(kind, kind.upper()):
        raise InputError(f"{name} files are not read here. {remedy}")
