"""Describes the names that the manual shows. Run as a script, it prints that for a new release."""

import argparse
import dataclasses
import importlib
import inspect
import json
import pkgutil
import re
from pathlib import Path

import yaml

import crtpulse
import gr_crtpulse
from crtpulse_cli.commands.analyse import TOPICS
from crtpulse_cli.main import COMMANDS

ROOT = Path(__file__).parents[2]
MANUAL = "".join(path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*/*.md")])


def describe():
    """Return each name with its parameters, or with None. An optional one ends in =, whatever its default."""
    return {**dict(_python()), **dict(_commands()), **dict(_companion())}


def packages():
    """Return the packages that export names."""
    inner = pkgutil.walk_packages(crtpulse.__path__, "crtpulse.")
    every = [crtpulse, gr_crtpulse, *(importlib.import_module(m.name) for m in inner if m.ispkg)]
    return [package for package in every if hasattr(package, "__all__")]


def _python():
    for package in packages():
        for name in package.__all__:
            thing, path = getattr(package, name), f"{package.__name__}.{name}"
            if inspect.isclass(thing):
                yield from _members(path, thing)
            else:
                yield path, _parameters(thing)


def _members(path, kind):
    """Yield those that are documented, in the class or in a base of ours, or that a page names."""
    yield path, _parameters(kind.__init__)
    ours = [base for base in kind.__mro__ if "crtpulse" in base.__module__]
    names = {name for base in ours for name, member in vars(base).items() if _has_docstring(member)}
    names |= {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    names |= set(re.findall(r"(?m)^ +(\w+): ", (kind.__doc__ or "").partition("Attributes:")[2]))
    named = set(re.findall(r"[`.](\w+)[`(]", MANUAL + (kind.__doc__ or "")))
    members = (item for base in ours for item in vars(base).items())
    names |= {name for name, member in members if name in named and "by GNU Radio" not in str(member.__doc__)}
    for name in sorted(name for name in names if not name.startswith("_")):
        yield f"{path}.{name}", _parameters(getattr(kind, name, None))


def _has_docstring(member):
    return (inspect.isroutine(member) or isinstance(member, property)) and bool(member.__doc__)


def _parameters(function):
    if not inspect.isfunction(function) and not inspect.ismethod(function):
        return None
    return [_spelled(each) for each in inspect.signature(function).parameters.values()]


def _spelled(parameter):
    name = str(parameter.replace(annotation=parameter.empty, default=parameter.empty))
    return (
        "*, " * (parameter.kind is parameter.KEYWORD_ONLY)
        + name
        + "=" * (parameter.default is not parameter.empty)
    )


def _commands():
    modules = {name: f"commands.{name}" for name in COMMANDS}
    modules |= {f"analyse {topic}": f"analyses.{topic}" for topic in TOPICS}
    for command, module in modules.items():
        parser = argparse.ArgumentParser(add_help=False)
        importlib.import_module(f"crtpulse_cli.{module}").configure(parser)
        actions = parser._actions
        # A command is called as a function is: words in order, then flags in any order.
        words = [each.dest + "=" * (not each.required) for each in actions if not each.option_strings]
        flags = [
            f"*, {flag}{' VALUE' * (each.nargs != 0)}{'=' * (not each.required)}"
            for each in actions
            for flag in each.option_strings
        ]
        yield f"crtpulse {command}", words + flags
        for each in actions:
            for choice in each.choices or ():
                yield f"crtpulse {command} {(each.option_strings or [each.dest])[-1]} {choice}", None


def _companion():
    for path in sorted((ROOT / "blocks/gr_crtpulse/grc").glob("*.yml")):
        block = yaml.safe_load(path.read_text())
        name = f"block {block['id']}"
        yield name, [f"*, {each['id']}=" for each in block["parameters"]]
        for each in block["parameters"]:
            yield from ((f"{name} {each['id']} {option}", None) for option in each.get("options", ()))
        for side in ("inputs", "outputs"):
            yield from ((f"{name} {side} {port.get('id', 'stream')}", None) for port in block.get(side, ()))
    for path in sorted((ROOT / "flowgraphs").glob("*.grc")):
        blocks = yaml.safe_load(path.read_text())["blocks"]
        yield (
            f"flowgraph {path.stem}",
            [f"*, {each['name']}=" for each in blocks if each["id"] == "parameter"],
        )


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(parameters)}" for name, parameters in describe().items())
    print("{\n" + ",\n".join(lines) + "\n}")
