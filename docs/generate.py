"""Writes the reference from the code, as Sphinx reads its pages.

A page asks for a part with a fenced block: `{api}` and `{results}` list names, and `{commands}`,
`{examples}` and `{r-functions}` are empty. A public name that no `{api}` block lists is a warning.
"""

import argparse
import dataclasses
import inspect
import pkgutil
import re
from pathlib import Path

from sphinx.pycode import ModuleAnalyzer
from sphinx.util import logging

import artstat
import artstat.testing
from artstat.cli.program import make_parser
from artstat.display.result import Reported

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```\{(api|results|commands|examples|r-functions)\}\n(.*?)^```$", re.M | re.S)


def public(module, prefix=""):
    for name in module.__all__:
        value = getattr(module, name)
        yield prefix + name, value
        if inspect.ismodule(value):
            yield from public(value, f"{prefix}{name}.")


PUBLIC = dict([*public(artstat), ("testing", artstat.testing), *public(artstat.testing, "testing.")])


def expanded(names):
    """A module stands for all that it holds."""
    return [found for name in names for found in (name, *(x for x in PUBLIC if x.startswith(f"{name}.")))]


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(cell, line))} |\n" for line in lines)


def cell(text):
    return " ".join(text.split()).replace("|", r"\|")


def plain(text):
    """Text that Markdown shows as it is. A flag is set as code, which keeps its two hyphens."""
    return re.sub(r"(--\w[\w-]*)|[^\w\s]|_", lambda x: f"`{x[0]}`" if x[1] else f"\\{x[0]}", text)


def rst(text):
    return f"```{{eval-rst}}\n{text}\n```\n"


def own_members(owner):
    """Not those that override a base class's, nor a response's hook, nor what every result has."""
    return [
        name
        for name, member in vars(owner).items()
        if (inspect.isroutine(member) or isinstance(member, property))
        and not (name.startswith("_") or name in ("start", "notes"))
        and not any(hasattr(base, name) for base in owner.__bases__)
    ]


def entry(name):
    value, (parent, _, own) = PUBLIC[name], f"artstat.{name}".rpartition(".")
    place = f".. currentmodule:: {parent}\n\n"
    if inspect.isfunction(value):
        return rst(f"{place}.. autofunction:: {own}")
    if not inspect.isclass(value):
        return rst(f"{place}.. py:data:: {own}\n\n   {value.__doc__}")
    if issubclass(value, Exception):
        return rst(f"{place}.. autoexception:: {own}\n   :show-inheritance:")
    members = ", ".join(own_members(value))
    return rst(f"{place}.. autoclass:: {own}" + f"\n   :members: {members}" * bool(members))


def api(names):
    modules = [name for name in names if inspect.ismodule(PUBLIC[name])]
    listed = [name for name in expanded(names) if name not in modules]
    shown = {name: PUBLIC[name] for name in listed}
    if len(listed) == 1 and inspect.isclass(owner := PUBLIC[listed[0]]):
        shown |= {f"{listed[0]}.{name}": getattr(owner, name) for name in own_members(owner)}
    rows = [(f"{{py:obj}}`{x} <artstat.{x}>`", shown[x].__doc__.partition("\n")[0]) for x in shown]
    about = [rst(f".. py:module:: artstat.{x}") + "\n" + inspect.getdoc(PUBLIC[x]) + "\n" for x in modules]
    return "\n".join([*about, table(["Name", "Summary"], rows), *map(entry, listed)])


def result(path):
    """A table of what the class adds to its base. It has no public name, so it is shown without a module."""
    kind = pkgutil.resolve_name(path)
    comments = ModuleAnalyzer.for_module(kind.__module__).find_attr_docs()
    fields = [x.name for x in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    meanings = {
        x: " ".join(comments.get((kind.__name__, x), ())) for x in fields if x in kind.__annotations__
    }
    for name, member in vars(kind).items():
        if isinstance(member, property) or inspect.isfunction(member):
            arguments = inspect.signature(member).parameters if inspect.isfunction(member) else None
            call = "" if arguments is None else f"({', '.join(list(arguments)[1:])})"
            meanings[name + call] = member.__doc__ or ""
    shown = {name: text for name, text in meanings.items() if not name.startswith("_")}
    rows = [(f"`.{name}`", text) for name, text in shown.items() if text]
    rest = [f"`.{name}`" for name, text in shown.items() if not text and name not in ("notes", "tidy()")]
    base = kind.__bases__[0]
    inherits = issubclass(base, Reported) and base is not Reported
    parts = [
        inspect.getdoc(kind) + f" It has all that a {{py:class}}`{base.__name__}` has." * inherits,
        table(["Attribute", "Meaning"], rows) * bool(rows),
        f"It {'also ' * bool(rows)}has {', '.join(rest)}." * bool(rest),
    ]
    body = "\n\n".join(parts)
    return rst(".. currentmodule:: None") + f"\n````{{py:class}} {kind.__name__}\n\n{body}\n````\n"


def subcommands(parser):
    groups = (action for action in parser._actions if isinstance(action, argparse._SubParsersAction))
    return [child for group in groups for child in group.choices.values()]


def command(parser, depth):
    formatter = argparse.HelpFormatter(parser.prog, width=1000)
    arguments = [action for action in parser._actions if not isinstance(action, argparse._HelpAction)]
    parts = [f"{'#' * depth} {parser.prog}\n", plain(parser.description or "") + "\n"]
    if children := subcommands(parser):
        return "\n".join([*parts, *(command(child, depth + 1) for child in children)])
    needed = [action for action in arguments if action.required or not action.option_strings]
    formatter.add_usage(None, needed, [], prefix="")
    usage = formatter.format_help().strip() + " [options]" * (needed != arguments)
    rows = [
        (f"`{formatter._format_action_invocation(x)}`", plain(formatter._expand_help(x)) if x.help else "")
        for x in arguments
    ]
    return "\n".join([*parts, f"```text\n{usage}\n```\n", table(["Argument", "Meaning"], rows)])


def commands(_):
    parsers = subcommands(make_parser())
    rows = [(f"[`{x.prog}`](#{x.prog.replace(' ', '-')})", plain(x.description or "")) for x in parsers]
    return "\n".join([table(["Command", "Summary"], rows), *(command(parser, 2) for parser in parsers)])


def examples(_):
    paths = sorted((ROOT / "formulas").glob("*.art"))
    return "\n".join(f"## {x.stem}\n\n```art\n{x.read_text(encoding='utf-8')}```\n" for x in paths)


def r_functions(_):
    exported = re.findall(r"^export\((.+)\)$", (ROOT / "R" / "NAMESPACE").read_text(encoding="utf-8"), re.M)
    rows = []
    for path in sorted((ROOT / "R" / "man").glob("*.Rd")):
        text = path.read_text(encoding="utf-8")
        if names := [name for name in re.findall(r"^\\alias\{(.+)\}$", text, re.M) if name in exported]:
            title = re.search(r"^\\title\{(.+?)\}$", text, re.M | re.S)[1]
            rows.append((", ".join(f"`{name}()`" for name in names), plain(title)))
    return table(["Functions", "Topic"], rows)


PARTS = {
    "api": api,
    "results": lambda paths: "\n".join(map(result, paths)),
    "commands": commands,
    "examples": examples,
    "r-functions": r_functions,
}


def fill(app, page, source):
    source[0] = BLOCK.sub(lambda block: PARTS[block[1]](block[2].split()), source[0])


def link(app, kind, name, value, options, lines):
    """A public name in backticks becomes a link, unless a parameter has that name too."""
    is_called = inspect.isfunction(value) or kind == "class"
    parameters = {"n", "t", *(inspect.signature(value).parameters if is_called else ())}

    def linked(match):
        target = match[1].removeprefix("artstat.")
        owner, _, member = target.rpartition(".")
        is_public = target in PUBLIC or hasattr(PUBLIC.get(owner), member)
        return (
            f":py:obj:`{match[1]} <artstat.{target}>`"
            if is_public and match[1] not in parameters
            else match[0]
        )

    lines[:] = [re.sub(r"(?<![:`])`([\w.]+)`", linked, line) for line in lines]


def check_groups(app, env):
    pages = (ROOT / "docs" / "reference").glob("*.md")
    blocks = [block for page in pages for block in BLOCK.findall(page.read_text(encoding="utf-8"))]
    listed = expanded([name for part, names in blocks if part == "api" for name in names.split()])
    for name in sorted(PUBLIC.keys() - set(listed)):
        logging.getLogger(__name__).warning(f"artstat.{name} is in no {{api}} block of docs/reference.")


def setup(app):
    app.connect("source-read", fill)
    app.connect("autodoc-process-docstring", link)
    app.connect("env-check-consistency", check_groups)
    return {"parallel_read_safe": True}
