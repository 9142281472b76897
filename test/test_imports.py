"""No imports in a circle. Those inside functions or for the type checker count too."""

import ast
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "viinit_ros"


def module_imports(package):
    files = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts): path
        for path in package.rglob("*.py")
    }
    known = {name.removesuffix(".__init__") for name in files}
    graph = defaultdict(set)
    for name, path in files.items():
        targets = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                targets |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                parts = {f"{base}.{alias.name}" for alias in node.names}
                targets |= {part if part in known else base for part in parts}
        graph[name.removesuffix(".__init__")] = targets & known
    return graph


def folder_imports(modules, depth):
    """With each module merged into its folder at that depth. One above it stands for itself."""
    graph = defaultdict(set)
    for module, targets in modules.items():
        source, *folders = (".".join(name.split(".")[: depth + 1]) for name in (module, *targets))
        graph[source] |= set(folders) - {source}
    return graph


def cycle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return []


def test_no_modules_and_no_folders_import_each_other_in_a_circle():
    modules = module_imports(PACKAGE)
    assert "viinit_ros.core.machine" in modules["viinit_ros.initializer"]
    assert cycle(modules) == []
    for depth in range(1, max(name.count(".") for name in modules)):
        assert cycle(folder_imports(modules, depth)) == []


@pytest.mark.parametrize(
    "back",
    [
        "import p.a.one",
        "def f():\n    from p.a import one",
        "if TYPE_CHECKING:\n    from ..a.one import Name",
    ],
)
def test_a_hidden_circle_of_folders_is_found(tmp_path, back):
    for name, text in {"a/one": "", "a/two": "from p.b.one import f", "b/one": back}.items():
        path = tmp_path / "p" / f"{name}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    modules = module_imports(tmp_path / "p")
    assert cycle(modules) == []
    assert set(cycle(folder_imports(modules, 1))) == {"p.a", "p.b"}
