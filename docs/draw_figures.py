"""Draws each guide's figure by running its first example: python docs/draw_figures.py [PAGE ...]"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent

for page in [DOCS / f"{name}.md" for name in sys.argv[1:]] or DOCS.glob("*.md"):
    text, figure = page.read_text("utf-8"), f"{page.stem}.png"
    opening, shown, _ = text.partition(f"(figures/{figure})")
    if shown:
        code = "\n".join(re.findall(r"^```python\n(.*?)^```", opening, re.DOTALL | re.MULTILINE))
        with tempfile.TemporaryDirectory() as folder:
            subprocess.run([sys.executable, "-c", code], cwd=folder, check=True)
            shutil.copyfile(Path(folder) / figure, DOCS / "figures" / figure)
