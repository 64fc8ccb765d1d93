"""Prints every table of docs/performance.md, or those of the benchmarks that are named."""

import argparse
import subprocess
import sys
from pathlib import Path

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", default=["overhead", "speed", "answer", "scale", "ranks"])
parser.add_argument("--data", metavar="FOLDER", help="with the files that real_data.py names")
arguments = parser.parse_args()
for name in arguments.names:
    print(f"\n## {name}\n", flush=True)
    folder = [arguments.data] if name == "answer" and arguments.data else []
    subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py"), *folder], check=True)
