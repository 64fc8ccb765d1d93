"""Run the notebooks and save them with their outputs, which the manual's site shows.

`python notebooks/refresh.py` runs them all. Name some notebooks to run only those.
"""

import base64
import io
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

WIDGET = "application/vnd.jupyter.widget-view+json"


def with_palette(png: str) -> str:
    """The same figure in 256 colours, which takes about a third of the space."""
    picture, smaller = Image.open(io.BytesIO(base64.b64decode(png))), io.BytesIO()
    picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(smaller, "PNG")
    return base64.b64encode(smaller.getvalue()).decode()


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, timeout=120, record_timing=False, coalesce_streams=True)
    client.execute(cwd=path.parent)
    # A widget works only with a live kernel, so neither it nor its state is kept.
    notebook.metadata = {
        "kernelspec": notebook.metadata.kernelspec,
        "language_info": {"name": "python"},
    }
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [out for out in cell.outputs if WIDGET not in out.get("data", {})]
            for out in cell.outputs:
                if "image/png" in out.get("data", {}):
                    out.data["image/png"] = with_palette(out.data["image/png"])
    nbformat.write(notebook, path)
    print(f"Saved {path.name}")


if __name__ == "__main__":
    for name in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb")):
        refresh(Path(name))
