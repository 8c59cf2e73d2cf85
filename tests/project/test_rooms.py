"""The house's order: a room imports only from the rooms before it, and no modules import each other in a circle."""

import ast
import graphlib
from pathlib import Path

import lambertprice
from lambertprice._engines.support import TABLE

PACKAGE = Path(lambertprice.__file__).parent
BACKWARDS = {("lambertprice.market._shared", "lambertprice._model.forwards")}
"""`with_forwards` is a method of the markets that needs the model. It imports that when it is called."""
JOBS = "the public jobs"
ROOMS = [
    ["_base"],
    ["_core"],
    ["claims", "curves", "market", "rules", "schedules"],
    ["_model"],
    ["_engines"],
    ["_sampling"],
    ["_trading"],
    [JOBS],
    ["_terms"],
    ["_io"],
    ["_valuing"],
    ["history"],
    ["plot", "_plots", "_html", "paper"],
    ["cli", "__main__"],
]
RANKS = {name: rank for rank, names in enumerate(ROOMS) for name in names}
FILES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}
COMPILED = {f"lambertprice._core.{path.stem}" for path in (PACKAGE / "_core").glob("*.pyi")}


def home_of(name):
    """The module that `from lambertprice import name` loads."""
    return f"lambertprice.{lambertprice._HOMES[name]}" if name in lambertprice._HOMES else "lambertprice"


def imports(module):
    """The package's modules that one imports, anywhere in its text."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names:
                if (inner := f"{node.module}.{alias.name}") in FILES or inner in COMPILED:
                    found.add(inner)
                else:
                    found.add(home_of(alias.name) if node.module == "lambertprice" else node.module)
    return {
        name
        for name in found
        if name.startswith("lambertprice.") and name != module and (module, name) not in BACKWARDS
    }


IMPORTS = {module: imports(module) for module in FILES if module != "lambertprice"}


def rank(module):
    return RANKS.get(module.split(".")[1], RANKS[JOBS])


def test_a_room_imports_only_from_those_before_it():
    assert [
        (module, other) for module, others in IMPORTS.items() for other in others if rank(other) > rank(module)
    ] == []


def test_no_imports_run_in_a_circle():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) >= set(IMPORTS)


def test_no_private_module_lies_loose_in_the_root():
    assert [path.name for path in PACKAGE.glob("_[a-z]*.py")] == []


def test_only_the_seam_knows_the_engines():
    engines = tuple(
        f"lambertprice._engines.{name}" for name in {entry.engine for entry in TABLE.values()} | {"adaptive", "moments"}
    )
    outside = {module: others for module, others in IMPORTS.items() if not module.startswith("lambertprice._engines")}
    assert [
        (module, other) for module, others in outside.items() for other in others if other.startswith(engines)
    ] == []
