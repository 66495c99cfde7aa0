import ast
import re
from importlib.util import resolve_name

import pytest

import aircomp
from tests.helpers import ROOT

# Imports point down this list, never up or sideways.
LAYERS = [
    {"__main__"},
    {"cli"},
    {"daemon", "trials", "learning", "inspection"},
    {"mac"},
    {"receiver"},
    {"aggregation"},
    {"simulation"},
    {"recordings"},
    {"radio"},
    {"wifi"},
    {"phy"},
    {"payload"},
    {"decoders"},
    {"codes"},
    {"_ext"},
    {"profile"},
    {"support"},
    {"errors"},
]


def layers_imported(source, package="aircomp"):
    """A public name, as in `from aircomp import Server`, counts as the layer that defines it."""
    paths = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            paths += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            paths += [f"{module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) == "aircomp":
            paths.append(f"aircomp.{node.attr}")
    names = {path.split(".")[1] for path in paths if path.startswith("aircomp.")}
    return {
        getattr(aircomp, name).__module__.split(".")[1] if name in aircomp.__all__ else name
        for name in names - {"__version__"}
    }


@pytest.mark.parametrize(
    "source",
    [
        "from aircomp.mac.trigger import Trigger",
        "import aircomp.mac.trigger as trigger",
        "from aircomp import mac",
        "from aircomp import Server",
        "import aircomp\naircomp.Server",
        "def late():\n    from .. import mac",
    ],
)
def test_every_form_of_import_is_seen(source):
    assert layers_imported(source, "aircomp.phy") == {"mac"}


def test_imports_point_down():
    depth = {name: level for level, names in enumerate(LAYERS) for name in names}
    upward = []
    for path in set((ROOT / "aircomp").rglob("*.py")) - {ROOT / "aircomp" / "__init__.py"}:
        parts = path.relative_to(ROOT).parts
        own = parts[1].removesuffix(".py")
        for other in layers_imported(path.read_text(), ".".join(parts[:-1])) - {own}:
            if depth[other] <= depth[own]:
                upward.append(f"{'/'.join(parts)} imports {other}")
    assert not upward


def foreign_private_names(source):
    """Private names that a module uses on other objects than `self`, but does not define."""
    tree = ast.parse(source)
    own, used = set(), []
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            own.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            own.add(node.id)
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self":
            own.update([node.attr] if isinstance(node.ctx, ast.Store) else [])
        elif isinstance(node, ast.Attribute):
            used.append(node.attr)
        elif isinstance(node, ast.ImportFrom):
            used += [alias.name for alias in node.names]
        elif isinstance(node, ast.keyword) and node.arg:
            used.append(node.arg)
    # Of os, named tuples and notebooks; and our folder.
    documented = {"_exit", "_asdict", "_replace", "_repr_html_", "_repr_png_", "_ext"}
    return {name for name in used if re.match("_[^_]", name)} - own - documented


def test_no_module_uses_anothers_private_members():
    assert foreign_private_names("from a import _b\nc._d(_e=1)\nself._f") == {"_b", "_d", "_e"}
    paths = [p for top in ("aircomp", "examples", "tests") for p in (ROOT / top).rglob("*.py")]
    found = {path: names for path in paths if (names := foreign_private_names(path.read_text()))}
    assert not found


def test_every_public_name_loads_and_is_documented():
    manual = (ROOT / "docs" / "python-api.md").read_text()
    for name in aircomp.__all__:
        assert getattr(aircomp, name).__name__ == name
        assert f"`{name}" in manual
