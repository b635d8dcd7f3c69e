"""`Design`, a blueprint that has been compiled and checked, and the ways to get one from text."""

from __future__ import annotations

import codecs
import hashlib
import os
import textwrap
from collections.abc import Sequence
from pathlib import Path
from types import TracebackType
from typing import Any

from artstat.compiler import assumptions
from artstat.compiler.graph import Graph, compile_graph
from artstat.compiler.plan import assignment_plan, replay_plan
from artstat.errors import DesignError, listing, suggestion, whole_number
from artstat.language import printer, reader
from artstat.language.blueprint import Blueprint, target_names
from artstat.language.expressions import Expr, walk
from artstat.language.slips import reading_new_text
from artstat.language.statements import MAX_BYTES
from artstat.language.variables import declaring
from artstat.stored import Fields, Stored
from artstat.system.cautions import collecting_cautions, user_frame
from artstat.system.forks import cached_property


class Design(Stored):
    """How an experiment assigns its treatments. Declare its variables in a `with` block.

    The design is compiled when the block ends. `str(design)` gives the `.art` text.

    Parameters
    ----------
    targets
        The variable that will be tested, or a list. Each must pass Assumption 1 when the block ends.
    n
        The planned number of rows.

    Examples
    --------
    >>> with art.Design(targets="arm", n=100) as design:
    ...     y = art.Outcome("y")
    ...     arm = art.Categorical("arm", ["A", "B"], weights=1 + art.past.sum(y, by="arm"))
    >>> print(design)
    targets = ["arm"]
    n = 100
    y ~ Outcome()
    arm ~ Categorical(["A", "B"], weights=1 + past.sum(y, by=arm))
    """

    _written: str | None = None
    """The text that it was read from, with its comments and its policies' names."""

    def __init__(self, *, targets: Any = None, n: int | None = None) -> None:
        if n is not None:
            n = whole_number(n, "The planned size n", error=DesignError)
        names = () if targets is None else target_names(targets)
        self._blueprint = Blueprint(targets=names, n=n)
        self._graph: Graph | None = None

    def __enter__(self) -> Design:
        if self._blueprint.variables or declaring.get() is not None:
            raise DesignError("A design is declared once, in a block of its own. Start a new Design().")
        self._token = declaring.set(self._blueprint.variables)
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        declaring.reset(self._token)
        del self._token
        if error is None:
            _adopt_python_names(self._blueprint)
            with reading_new_text():
                self._compile()

    def _compile(self) -> None:
        graph = compile_graph(self._blueprint)
        for target in self._blueprint.targets:
            replay_plan(graph, [target])  # refuses a target that can't be tested
        self._graph = graph

    @property
    def targets(self) -> list[str]:
        """The declared targets."""
        return list(self._blueprint.targets)

    @property
    def n(self) -> int | None:
        """The planned number of rows, if one was declared."""
        return self._blueprint.n

    @property
    def fingerprint(self) -> str:
        """The SHA-256 of the canonical text, for pre-registration. It omits a custom function's code."""
        text = printer.canonical_text(graph_of(self).blueprint)
        return hashlib.sha256(text.encode()).hexdigest()

    def check(self) -> assumptions.Report:
        """Whether Assumptions 1 and 2 hold, with the chain of dependencies behind each failure.

        Returns
        -------
        findings
            They print, and have `.to_dict()`. `.assumption1` says of each assigned variable whether no
            other adapts to its past, and `.chains` has the causes of each failure. `.assumption2` says
            whether no assigned variable reads another, and `.assumption2_chains` has each one that does.

        Examples
        --------
        >>> with art.Design() as design:
        ...     x = art.Bernoulli("x", 0.5)
        ...     z = art.Normal("z", mu=art.past.mean(x))
        >>> design.check().assumption1
        {'x': False, 'z': True}
        """
        return assumptions.report(graph_of(self))

    def conditionals(self, target: Any = None) -> str:
        """How a row is assigned, and how the copies of a target are drawn.

        Parameters
        ----------
        target
            A variable, or a list that is tested jointly. By default, each declared target in turn.

        Returns
        -------
        str
            The conditional distributions, in the order in which they are drawn from.

        Examples
        --------
        >>> print(art.example("ecmo").conditionals())
        Each row is assigned by
          arm ~ P(arm | earlier survived, earlier arm)
        Copies of arm are drawn by
          arm ~ P(arm | earlier survived, earlier arm)
        """
        graph = graph_of(self)
        tests: list[Sequence[str]]
        if target is None:
            tests = [[name] for name in self.targets]
        else:
            tests = [graph.blueprint.checked_targets(target)]
        plans = {"Each row is assigned by": assignment_plan(graph)}
        for names in tests:
            plans[f"Copies of {', '.join(names)} are drawn by"] = replay_plan(graph, names)

        lines = []
        for title, plan in plans.items():
            lines.append(title)
            lines.append(textwrap.indent(str(plan), "  "))
        return _Text("\n".join(lines))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Design):
            return NotImplemented
        same_text = printer.canonical_text(self._blueprint) == printer.canonical_text(other._blueprint)
        return same_text and self._blueprint.functions == other._blueprint.functions

    def __hash__(self) -> int:
        return hash(printer.canonical_text(self._blueprint))

    def __str__(self) -> str:
        return printer.text(self._blueprint)

    __repr__ = __str__

    def _to_fields(self) -> Fields:
        """Store its text, which every release reads. A custom policy or a huge design has none to give."""
        is_finished = self._graph is not None
        if is_finished and self._reads_back:
            return {"text": str(self)}
        return {"blueprint": self._blueprint, "finished": is_finished}

    def _from_fields(self, fields: Fields) -> None:
        self._written = fields.get("text")
        self._graph = None
        with collecting_cautions():  # its author has had them
            if "text" in fields:
                self._blueprint = reader.read(fields["text"])
                self._compile()
            else:
                self._blueprint = fields["blueprint"]
                if fields["finished"]:
                    self._compile()

    @cached_property
    def _reads_back(self) -> bool:
        """Whether its printed text gives an equal design."""
        try:
            with collecting_cautions():
                return parse(str(self)) == self
        except DesignError:
            return False


class _Text(str, Stored):
    """Text that a console shows as it is, without quotes."""

    def __repr__(self) -> str:
        return str(self)


def _adopt_python_names(blueprint: Blueprint) -> None:
    """Let the user's `wins = past.sum(...)` go by `wins` in the printed text and in messages."""
    frame = user_frame()
    if frame is None:
        return
    unnamed: set[int] = set()
    taken = {"t", "n", "targets", "_", *blueprint.variables}
    for expr in walk(blueprint.parameters):
        if expr.op == "name":
            taken.add(expr.value)
        elif expr.args or expr.op.startswith("past."):
            unnamed.add(id(expr))
    for name, value in list(frame.f_locals.items()):
        if isinstance(value, Expr) and id(value) in unnamed and name not in taken:
            unnamed.remove(id(value))
            blueprint.definitions[name] = value


def graph_of(design: object) -> Graph:
    """Return the compiled graph of a finished design, and refuse anything else."""
    if not isinstance(design, Design):
        raise DesignError(
            f"Expected a Design; got {type(design).__name__}. Make one with artstat.Design, parse or load."
        )
    if design._graph is None:
        raise DesignError(
            "This design is not finished. Use it after its `with` block has ended without error."
        )
    return design._graph


def design_of(blueprint: Blueprint) -> Design:
    """Compile a blueprint into a finished design."""
    design = Design()
    design._blueprint = blueprint
    design._compile()
    return design


def parse(text: str) -> Design:
    """The design that this `.art` text describes.

    Parameters
    ----------
    text
        A design in the design language. It is never run as Python.

    Returns
    -------
    Design
        Compiled, and with its targets checked.

    Examples
    --------
    >>> design = art.parse('''
    ... n = 200
    ... y ~ Outcome()
    ... arm ~ Categorical(["A", "B"], weights=thompson(y, by=arm))
    ... ''')
    >>> design.n, art.parse(str(design)) == design
    (200, True)
    """
    with reading_new_text():
        return parse_stored(text)


def parse_stored(text: str) -> Design:
    """Return the design in text that any release may have stored. A slip keeps the meaning that it had."""
    design = design_of(reader.read(text))
    design._written = text
    return design


def load(path: str | os.PathLike[str]) -> Design:
    """The design in an `.art` file.

    Parameters
    ----------
    path
        A text file of at most 1 MB, in UTF-8, or in UTF-16 with a byte order mark.

    Returns
    -------
    Design
        As from `parse`.

    Examples
    --------
    >>> with open("trial.art", "w", encoding="utf-8") as file:
    ...     print(art.example("ecmo"), file=file)
    >>> art.load("trial.art") == art.example("ecmo")
    True
    """
    try:
        with open(os.path.expanduser(path), "rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise DesignError(f"{path} is over 1 MB. Check that it is a design and not a data file.")
        is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if is_utf16 else "utf-8")
    except UnicodeError:
        raise DesignError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (OSError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise DesignError(f"The design file {str(path)[:200]!r} can't be opened: {cause}.") from None
    return parse_stored(text)


def example(name: str) -> Design:
    """One of the ready-made designs that ship with artstat.

    Parameters
    ----------
    name
        Such as "thompson" or "ecmo". The command `artstat example` lists them all.

    Returns
    -------
    Design
        `example_data` gives a log for it.

    Examples
    --------
    >>> art.example("ecmo").targets
    ['arm']
    """
    return load(example_path(name, "*.art"))


def examples_folder() -> Path:
    """Return the folder of ready-made files: inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    if (package / "formulas").is_dir():
        return package / "formulas"
    return package.parent / "formulas"


def example_names() -> list[str]:
    return sorted(path.stem for path in examples_folder().glob("*.art"))


def example_path(name: object, *patterns: str) -> Path:
    """Return the ready-made file of this name, by the first of the `patterns` that has one."""
    paths = {}
    for pattern in reversed(patterns):
        for path in examples_folder().glob(pattern):
            paths[path.stem] = path
    stem = str(name).removesuffix(".art")
    if stem not in paths:
        names = listing(sorted(paths), most=len(paths))
        raise DesignError(f"There is no example {name!r}.{suggestion(name, paths)} Choose from {names}.")
    return paths[stem]
