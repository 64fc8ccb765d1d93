"""Prints every table of docs/performance.md. Name benchmarks as arguments to run only those."""

import subprocess
import sys
from pathlib import Path

for name in sys.argv[1:] or ["speed", "scale", "ranks"]:
    print(f"\n## {name}\n", flush=True)
    subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=True)
