"""Digests of the code that a job runs. Snakemake itself does not see edits to a package."""

import ast
import hashlib
from collections.abc import Iterator
from functools import cache
from importlib import import_module
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


@cache
def fingerprint(*modules: str) -> str:
    """A digest of ``modules`` and of all that they import, libraries apart.

    For a user's module, that covers its own top-level package and the working folder.
    """
    packages = {_PACKAGE.name: _PACKAGE}
    for top in {module.partition(".")[0] for module in modules} - set(packages):
        loaded = import_module(top)
        location = getattr(loaded, "__path__", None) or [str(loaded.__file__).removesuffix(".py")]
        packages[top] = Path(next(iter(location)))

    found: dict[str, Path] = {}
    waiting = list(modules)
    while waiting:
        name = waiting.pop()
        top, *rest = name.split(".")
        stem = packages.get(top, Path.cwd() / top).joinpath(*rest)
        files = [file for file in (stem / "__init__.py", Path(f"{stem}.py")) if file.is_file()]
        if rest and top != _PACKAGE.name:  # our own __init__ files hold no numerics
            waiting.append(name.rpartition(".")[0])
        if files and name not in found:
            found[name] = files[0]
            waiting.extend(_imports(name, files[0]))

    digest = hashlib.sha256()
    for name in sorted(found):
        digest.update(name.encode() + b"\0" + found[name].read_bytes())
    return digest.hexdigest()[:16]


@cache
def _imports(module: str, file: Path) -> tuple[str, ...]:
    return tuple(_imported_names(module, file))


def _imported_names(module: str, file: Path) -> Iterator[str]:
    package = module.split(".") if file.name == "__init__.py" else module.split(".")[:-1]
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            parents = package[: len(package) - node.level + 1] if node.level else []
            source = ".".join([*parents, *filter(None, [node.module])])
            yield source
            yield from (f"{source}.{alias.name}" for alias in node.names)
