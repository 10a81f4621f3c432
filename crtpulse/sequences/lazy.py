"""Exports that are imported on first use, so that receivers do not pay for the analyses at start-up."""

import importlib
from collections.abc import Callable, Collection, Mapping
from typing import Any


def lazy_exports(package: str, modules: Mapping[str, Collection[str]]) -> Callable[[str], Any]:
    """Return a ``__getattr__`` for ``package`` that finds each name in the module which lists it."""

    def find(name: str) -> Any:
        for module, names in modules.items():
            if name in names:
                return getattr(importlib.import_module(f"{package}.{module}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
