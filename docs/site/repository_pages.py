"""Makes a site of pages that are written to be read in the repository, with no network."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

_LISTED_PAGE = re.compile(r"^\| (?:\*\*(.+)\*\* )?\| \[(.+?)\]\((\S+)\.md\)", re.M)
_REFERENCE = ["docs/site/python", "docs/site/commands"]


def add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """From the README's table of pages. A page that it lacks then fails the build."""
    if page != app.config.root_doc:
        return
    parts: list[tuple[str, list[str]]] = []
    for caption, title, target in _LISTED_PAGE.findall(source[0]):
        if caption:
            parts.append((caption, []))
        parts[-1][1].append(f"{title} <{target}>")
    parts.insert(-1, ("Reference", _REFERENCE))
    for caption, entries in parts:
        lines = ["", "```{toctree}", ":hidden:", f":caption: {caption}", *entries, "```", ""]
        source[0] += "\n".join(lines)


def show_needs(app: Sphinx, tree: nodes.document) -> None:
    """Tells the reader what the tests are told: that a block needs a radio, for instance."""
    for raw in list(tree.findall(nodes.raw)):
        if mark := re.fullmatch(r"<!-- needs: (.+) -->\s*", raw.astext()):
            raw.replace_self(nodes.paragraph(text=f"Needs {mark[1]}:", classes=["needs"]))


def unlink_folders(app: Sphinx, tree: nodes.document) -> None:
    """A linked file is copied into the site. A folder can only be named."""
    here = Path(tree["source"]).parent
    for link in list(tree.findall(pending_xref)):
        if link["reftype"] == "myst" and link["reftarget"] and (here / link["reftarget"]).is_dir():
            link.replace_self(nodes.literal(text=link.astext()))


def mark_up(app: Sphinx, kind: str, name: str, item: object, _: object, lines: list[str]) -> None:
    """Docstrings are plain text, with `code` and the paths of pages."""
    for number, line in enumerate(lines):
        line = re.sub(r"`[^`]*`|[|*]", lambda found: "\\" * (len(found[0]) == 1) + found[0], line)
        lines[number] = re.sub(r"`?\b(docs/[\w-]+)\.md`?", r":doc:`/\1`", line)


def write_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    writer.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def copy_front_page(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(app.outdir / f"{app.config.root_doc}.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.connect("doctree-read", show_needs)
    app.connect("doctree-read", unlink_folders)
    app.connect("autodoc-process-docstring", mark_up)
    app.connect("build-finished", copy_front_page)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
