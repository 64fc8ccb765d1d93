"""Runs the benchmarks that are named, or all that docs/benchmarks.md has tables of.

In that page, a line `<!-- NAME K -->` stands above the K-th table that NAME.py prints.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).resolve().parents[2] / "docs" / "benchmarks.md"
TABLE = r"(?:^\|.*\n)+"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*")
parser.add_argument(
    "--data", metavar="FOLDER", type=Path, help="with the files that the page names"
)
parser.add_argument("--write", action="store_true", help="put the tables and figures into the page")
given = parser.parse_args()

arguments = {"methods": [PAGE.with_name("figures") / "methods.png"] * given.write}
if given.data:
    with_data = "answer", "forecasts", "jobs", "real_data", "topologies"
    arguments |= {name: [given.data] for name in with_data}
    arguments["fidelity"] = [given.data / "heart_scale"]
for name in given.names or dict.fromkeys(re.findall(r"<!-- (\w+) \d", PAGE.read_text("utf-8"))):
    print(f"\n## {name}\n", flush=True)
    command = [sys.executable, Path(__file__).with_name(f"{name}.py"), *arguments.get(name, [])]
    printed = ""
    with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as benchmark:
        for line in benchmark.stdout:
            print(line, end="", flush=True)
            printed += line
    if benchmark.returncode:
        sys.exit(f"{name}.py failed, so its tables are left as they were.")
    if given.write:
        page = PAGE.read_text("utf-8")
        for number, table in enumerate(re.findall(TABLE, printed, re.MULTILINE), 1):
            marker = f"<!-- {name} {number} -->\n\n"
            page = re.sub(marker + TABLE, marker + table, page, flags=re.MULTILINE)
        PAGE.write_text(page, "utf-8")
