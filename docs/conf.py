"""The Sphinx site: `sphinx-build -W docs docs/_build`.

Nothing here lists pages or names. The README becomes the front page and gives the manual its order,
the notebooks are shown with their stored outputs, and the reference follows `emulator.__all__`,
the catalogue of scenario files and the command's own help.
Pages keep the links that work on a repository host; `relink` adapts them as they are read.
"""

import inspect
import os
import re
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from docutils.nodes import Element
from numpy.typing import ArrayLike
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.typing import stringify_annotation

import emulator
from emulator.arrays import Floats, Integers

sys.path.insert(0, str(Path(__file__).resolve().parent))
from command_page import command_page
from scenario_page import scenario_page

project = "ExtraPush emulator"
release = emulator.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_title = project
html_show_copyright = False
highlight_language = "none"
smartquotes_action = "De"  # quotes stay straight, since values get copied into scenario files
myst_heading_anchors = 4
nb_execution_mode = "off"
default_role = "py:obj"
autosummary_generate = False
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
napoleon_use_ivar = True
napoleon_use_rtype = False
python_maximum_signature_line_length = 88
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

DOCS = Path(__file__).resolve().parent
ROOT = DOCS.parent
# Pages from outside this folder, and where the site has them.
COPIES = {
    ROOT / "README.md": DOCS / "index.md",
    ROOT / "CONTRIBUTING.md": DOCS / "contributing.md",
    **{path: DOCS / "notebooks" / path.name for path in sorted(ROOT.glob("notebooks/*.ipynb"))},
}
ORIGINALS = {copy: original for original, copy in COPIES.items()}
LINK = re.compile(r"\[([^\[\]]*)\]\((?!\w+:)([^)#\s]+)(#[^)\s]*)?\)")
CODE_OR_BAR = re.compile(r"(?P<code>::(\n+ +.*)+|(>>>|\.\.\. ).*|`+[^`]*`+|\\\|)|\|")
GENERATED = {"scenario-files": scenario_page, "command": command_page}
# Spelled out, these aliases fill several lines of a signature.
ALIASES = {"ArrayLike": ArrayLike, "Floats": Floats, "Integers": Integers}


def toctree(caption: str, pages: Iterable[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])


def contents(modules: Iterable[ModuleType]) -> str:
    """The sidebar. Pages are in the order of the README's table, and any others follow."""
    rows = [line for line in (ROOT / "README.md").read_text("utf-8").splitlines() if "|" in line]
    listed = re.findall(r"\(docs/([\w-]+)\.md", "\n".join(rows))
    found = sorted(path.stem for path in DOCS.glob("*.md") if path not in ORIGINALS)
    notebooks = [f"notebooks/{path.stem}" for path in COPIES if path.suffix == ".ipynb"]
    reference = [*GENERATED, *(module.__name__ for module in modules)]
    return (
        toctree("Manual", dict.fromkeys(["tutorial", *listed, *found, "contributing"]))
        + toctree("Notebooks", notebooks)
        + toctree("Reference", [f"reference/{name}" for name in reference])
    )


def public_modules(module: ModuleType) -> list[ModuleType]:
    values = [getattr(module, name) for name in sorted(module.__all__)]
    return [module, *(inner for v in values if inspect.ismodule(v) for inner in public_modules(v))]


def reference_page(module: ModuleType, earlier: list[ModuleType]) -> str:
    """A table of the module's public names, and then each in full."""
    indexed = {id(getattr(other, name)) for other in earlier for name in other.__all__}
    title = module.__name__
    values = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    lines = [title, "=" * len(title), "", f".. automodule:: {title}", "", ".. autosummary::"]
    kinds = (inspect.isclass, inspect.isroutine, inspect.ismodule)  # others have no docstring
    described = [name for name, value in values.items() if any(kind(value) for kind in kinds)]
    lines += ["   :nosignatures:", "", *(f"   {name}" for name in described)]
    for name, value in values.items():
        once = ["   :no-index:"] if id(value) in indexed else []
        if inspect.isclass(value):
            lines += ["", f".. autoclass:: {name}", *once, "   :members:"]
            lines += ["   :inherited-members: BaseException, SimpleNamespace, dict, tuple"]
        elif inspect.isroutine(value):
            lines += ["", f".. autofunction:: {name}", *once]
        elif not inspect.ismodule(value):
            shown = repr(value) if isinstance(value, str) else stringify_annotation(value, "smart")
            lines += ["", f".. py:data:: {name}", f"   :value: {shown.replace('~', '')}"]
    return "\n".join(lines) + "\n"


def write_pages(app: Sphinx) -> None:
    for folder in (DOCS / "notebooks", DOCS / "reference"):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
    for original, copy in COPIES.items():
        shutil.copyfile(original, copy)
    modules = public_modules(emulator)
    for place, module in enumerate(modules):
        page = reference_page(module, modules[:place])
        (DOCS / "reference" / f"{module.__name__}.rst").write_text(page, "utf-8")
    for name, write in GENERATED.items():
        (DOCS / "reference" / f"{name}.rst").write_text(without_bars(write()), "utf-8")
    with (DOCS / "index.md").open("a", encoding="utf-8") as index:
        index.write(contents(modules))


def relink(app: Sphinx, name: str, source: list[str]) -> None:
    """Point each relative link at where the site has its target. A folder has no page."""
    page = Path(app.env.doc2path(name)).resolve()

    def moved(link: re.Match[str]) -> str:
        text, path, anchor = link.groups("")
        target = (ORIGINALS.get(page, page).parent / path).resolve()
        if target.is_dir():
            return text
        relative = Path(os.path.relpath(COPIES.get(target, target), page.parent))
        return f"[{text}]({relative.as_posix()}{anchor})"

    source[0] = LINK.sub(moved, source[0])


def shorten(
    app: Sphinx, what: str, name: str, value: object, options: object, arguments: str, result: str
) -> tuple[str, str] | None:
    """Name the array types, and hide constructors that users do not call."""
    if not arguments:
        return None
    if inspect.isclass(value) and "Args:" not in (value.__doc__ or ""):
        return "", ""
    # A dataclass's "<factory>" is not Python, and would leave the whole signature unformatted.
    arguments, result = arguments.replace("<factory>", "..."), result or ""
    for short, alias in ALIASES.items():
        long = stringify_annotation(alias, "smart")
        arguments, result = arguments.replace(long, short), result.replace(long, short)
    return arguments, result


def without_bars(text: str) -> str:
    """In our docstrings |x| is an absolute value, which reST would take for a substitution."""
    return CODE_OR_BAR.sub(lambda found: found["code"] or r"\|", text)


def escape_bars(
    app: Sphinx, what: str, name: str, value: object, options: object, lines: list[str]
) -> None:
    lines[:] = without_bars("\n".join(lines)).split("\n")


def find_in_the_package(
    app: Sphinx, env: BuildEnvironment, node: pending_xref, text: Element
) -> Element | None:
    """A docstring in any module may write `problems.lasso` for `emulator.problems.lasso`."""
    if node.get("refdomain") != "py":
        return None
    target = f"emulator.{node['reftarget']}"
    python = env.domains["py"]
    return python.resolve_xref(env, node["refdoc"], app.builder, "obj", target, node, text)


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages, priority=100)
    app.connect("source-read", relink)
    app.connect("missing-reference", find_in_the_package)
    app.connect("autodoc-process-signature", shorten)
    app.connect("autodoc-process-docstring", escape_bars)
