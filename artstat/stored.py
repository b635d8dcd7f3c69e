"""How artstat's objects are pickled, and every old name and format that a stored pickle needs.

A pickle names `load` and a record: a stable name, a version and the object's fields. It doesn't say where a
class lives, so to move or rename one, change its line in `CLASSES`. To change a class's fields, add a
function to its list in `MIGRATIONS`.

Before artstat 0.3.0, a pickle named each class by its module. Those in `OLD_NAMES` still open, as version 0.
"""

from __future__ import annotations

import importlib
import math
import sys
from collections.abc import Callable, Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import pandas as pd

from artstat.errors import ArtError

Fields = dict[str, Any]

CLASSES = {
    # Results
    "Audit": "artstat.study.audit.result:Audit",
    "Calibration": "artstat.testing.calibration:Calibration",
    "Checks": "artstat.conjoint.checks:Checks",
    "CombinedResult": "artstat.inference.best_rank:CombinedResult",
    "Comparison": "artstat.planning.comparison:Comparison",
    "Estimates": "artstat.estimation.result:Estimates",
    "Interval": "artstat.inference.intervals.result:Interval",
    "Limit": "artstat.planning.limits:Limit",
    "Power": "artstat.planning.power_result:Power",
    "Report": "artstat.compiler.assumptions:Report",
    "Result": "artstat.inference.result:Result",
    "Results": "artstat.inference.family_result:Results",
    "Search": "artstat.planning.search:Search",
    "SequentialPower": "artstat.planning.power_result:SequentialPower",
    "SequentialResult": "artstat.inference.sequential.result:SequentialResult",
    "Shares": "artstat.study.audit.result:Shares",
    "StagewiseResult": "artstat.inference.stagewise.result:StagewiseResult",
    "_Text": "artstat.compiler.design:_Text",
    # Designs and experiments
    "Design": "artstat.compiler.design:Design",
    "Experiment": "artstat.live.experiment:Experiment",
    # The parts of a design that has no text
    "Batch": "artstat.language.variables:Batch",
    "Bernoulli": "artstat.engine.laws.categorical:Bernoulli",
    "Beta": "artstat.engine.laws.continuous:Beta",
    "Blueprint": "artstat.language.blueprint:Blueprint",
    "Categorical": "artstat.engine.laws.categorical:Categorical",
    "Covariate": "artstat.language.variables:Covariate",
    "CustomPolicy": "artstat.language.custom:CustomPolicy",
    "Expr": "artstat.language.expressions:Expr",
    "Learner": "artstat.language.learner:Learner",
    "Normal": "artstat.engine.laws.continuous:Normal",
    "Outcome": "artstat.language.variables:Outcome",
    "Paired": "artstat.engine.laws.categorical:Paired",
    "Prediction": "artstat.language.past:Prediction",
    "Quota": "artstat.engine.laws.quota.law:Quota",
    "Span": "artstat.language.source:Span",
    "Time": "artstat.language.variables:Time",
    "Uniform": "artstat.engine.laws.continuous:Uniform",
    "Variable": "artstat.language.variables:Variable",
    # Statistics
    "Estimator": "artstat.statistics.estimator:Estimator",
    "Function": "artstat.statistics.function:Function",
    "Lasso": "artstat.statistics.lasso.statistic:Lasso",
    # Responses, and the data that they hold
    "ConjointUtility": "artstat.planning.outcomes:ConjointUtility",
    "EffectResponse": "artstat.testing.effect_response:EffectResponse",
    "EventTimes": "artstat.planning.event_times:EventTimes",
    "LevelValues": "artstat.planning.outcomes:LevelValues",
    "LinearPredictor": "artstat.planning.linear_predictor:LinearPredictor",
    "NullResponse": "artstat.testing.null_response:NullResponse",
    "Population": "artstat.planning.population:Population",
    "Regression": "artstat.planning.outcomes:Regression",
    "Sheet": "artstat.data.io.sheets:Sheet",
    "Table": "artstat.data.table:Table",
    "_Labels": "artstat.data.labels:_Labels",
}
"""Each record's name, and where its class is defined now. Pickles hold the names, so those never change."""

OLD_NAMES = {
    "artstat.compiler.assumptions": ["Report"],
    "artstat.compiler.design": ["Design", "_Text", "_parsed_quietly"],
    "artstat.compiler.graph": ["Graph"],
    "artstat.compiler.lowering": ["Read"],
    "artstat.compiler.nodes": ["Feed", "Node", "Noise", "Summary"],
    "artstat.compiler.rules": ["Rule"],
    "artstat.compiler.summaries": ["CustomCall"],
    "artstat.data.header": ["Sheet"],
    "artstat.data.io.header": ["Sheet"],
    "artstat.data.labels": ["_Labels"],
    "artstat.data.table": ["Table"],
    "artstat.engine.laws.categorical": ["Bernoulli", "Categorical", "Paired"],
    "artstat.engine.laws.continuous": ["Beta", "Normal", "Uniform"],
    "artstat.engine.laws.quota": ["Quota"],
    "artstat.inference.audit.result": ["Audit", "Shares"],
    "artstat.inference.audit_result": ["Audit", "Shares"],
    "artstat.inference.best_rank": ["CombinedResult"],
    "artstat.inference.conjoint.checks": ["Checks"],
    "artstat.inference.effects.result": ["Estimates"],
    "artstat.inference.families": ["Results"],
    "artstat.inference.intervals": ["Interval"],
    "artstat.inference.intervals.constant_effect": ["Interval"],
    "artstat.inference.result": ["Result"],
    "artstat.inference.sequential.result": ["SequentialResult"],
    "artstat.inference.stagewise.result": ["StagewiseResult"],
    "artstat.language.blueprint": ["Blueprint"],
    "artstat.language.custom": ["CustomPolicy"],
    "artstat.language.expressions": ["Expr"],
    "artstat.language.past": ["Prediction"],
    "artstat.language.source": ["Span"],
    "artstat.language.variables": [
        *("Batch", "Covariate", "Outcome", "Variable"),
        *("Bernoulli", "Beta", "Categorical", "Normal", "Paired", "Quota", "Uniform"),
    ],
    "artstat.live.experiment": ["Experiment"],
    "artstat.planning.comparison": ["Comparison"],
    "artstat.planning.estimate": ["Power", "SequentialPower"],
    "artstat.planning.limits": ["Limit"],
    "artstat.planning.linear_predictor": ["LinearPredictor"],
    "artstat.planning.outcomes": ["ConjointUtility", "LevelValues", "Regression"],
    "artstat.planning.population": ["Population"],
    "artstat.planning.search": ["Search"],
    "artstat.statistics.estimator": ["Estimator"],
    "artstat.statistics.function": ["Function"],
    "artstat.statistics.lasso.statistic": ["Lasso"],
    "artstat.testing.calibration": ["Calibration"],
    "artstat.testing.worlds": ["NullResponse"],
}
"""What pickles named before 0.3.0, by module. Each is a name in `CLASSES` or `RETIRED`. A move changes
nothing here. A module in this table must not reuse one of its names for something else."""


OLD_STATISTICS = {"lasso": "lasso_coefficients", "auto": "auto_pooled"}
"""What a statistic's name meant in version 1 of a stored plan or a checkpoint, where that has changed."""


class _Discarded:
    """A part of the compiled graph that the earliest designs stored. A design is compiled again instead."""

    def __init__(self, *_: object) -> None:
        pass


def _design_from_text(text: str) -> Stored:
    design = load("Design", 1)
    design.__setstate__({"text": text, _VERSION: 1})
    return design


RETIRED: dict[str, Callable[..., object]] = {
    "_parsed_quietly": _design_from_text,
    **dict.fromkeys(["CustomCall", "Feed", "Graph", "Node", "Noise", "Read", "Rule", "Summary"], _Discarded),
}
"""What stands in for each old name that has no record."""


def _design_without_graph(fields: Fields) -> Fields:
    return {"blueprint": fields["_blueprint"], "finished": fields["_graph"] is not None}


def _results_as_table(fields: Fields) -> Fields:
    """Version 0 is pandas' own state."""
    table = object.__new__(pd.DataFrame)
    table.__setstate__(fields)
    return {"table": table}


def _results_with_fields(fields: Fields) -> Fields:
    """Version 1 was a data frame, with the rest in its `attrs`. One that was joined to another has none."""
    table = fields["table"]
    names = ["formula", "statistic_name", "alternative", "n_rows", "seed", "fingerprint"]
    shared = {name: table.attrs.pop(name, None) for name in [*names, "correction", "assumption2"]}
    notes = list(table.attrs.pop("notes", ()))
    if table.index.dtype.kind != "i" or table.index.name is not None:  # it holds labels, which `tidy` drops
        table = table.reset_index(allow_duplicates=True)
    return {"tests": table, **shared, "notes": notes}


def _sheet_with_commas_by_header(fields: Fields) -> Fields:
    """The earliest sheets had one decimal mark for all columns."""
    if isinstance(fields["decimal_comma"], bool):
        fields["decimal_comma"] = list(fields["frame"].columns) if fields["decimal_comma"] else []
    return fields


def _table_with_kept_columns(fields: Fields) -> Fields:
    fields.setdefault("_kept", None)
    return fields


def _estimates_with_account(fields: Fields) -> Fields:
    """Version 0 came from other estimators, so it goes on saying what those did. It has no joint test."""
    methods = {
        "regression": "least squares with robust errors, since the probabilities were fixed in advance",
        "martingale": "a martingale for each pair of levels, which allows for adapting and for drift",
        "weighting": "each profile is weighted by the inverse of its level's probability under the design",
    }
    estimands = {
        "effects": "Each is a weighted average of the rows' own effects, should those differ.",
        "means": "The means presume that each effect is the same in all rows.",
    }
    corrections = {"holm": "Holm", "bh": "Benjamini–Hochberg", "by": "Benjamini–Yekutieli", "none": "no"}
    fields = {"anytime": False, "paired": False, "differences": None} | fields
    estimand = estimands[fields["quantity"]]
    account = [f"Method: {methods[method]}." for method in dict.fromkeys(fields["methods"].values())]
    if "martingale" in fields["methods"].values():
        account.append(estimand)
    if fields["anytime"]:
        account.append("The intervals and p-values hold at every look at once, so you may stop at any time.")
    account.append("The guarantee is large-sample: these results are not exact.")
    if fields["correction"]:
        correction = corrections[fields["correction"]]
        account.append(f"P-values are adjusted by {correction} correction; intervals are not.")
    unknown = dict.fromkeys(["covariance", "differences_pvalue", "differences_covariance"])
    return fields | unknown | {"estimand": estimand, "account": account, "pvalue": math.nan}


def _estimates_with_outcomes(fields: Fields) -> Fields:
    """Up to version 1 a result had the differences of one outcome. Its table stays as it was stored."""
    import pandas as pd

    name = fields["formula"].partition("~")[0].strip()
    outcome = {"outcome": name, "formula": fields["formula"], "scale": "difference"}
    outcome |= {"per": None, "better": None, "margin": math.nan, "no_effect": 0.0, "limit": math.nan}
    unknown = dict.fromkeys(["compared_means", "weights", "interval_record"])
    return (
        fields
        | unknown
        | {"outcomes": pd.DataFrame([outcome | {"is_rate": None, "rows": None}]), "policies": []}
    )


def _lasso_with_measure(fields: Fields) -> Fields:
    """Version 0 always summed coefficients."""
    return fields | {"measure": "coefficients"}


def _power_with_expected_rows(fields: Fields) -> Fields:
    """Version 0 kept no table of its experiments. Without looks, each had n rows."""
    expected = pd.DataFrame([{"figure": "rows", "mean": float(fields["n"]), "se": 0.0}])
    unasked = dict.fromkeys(["experiments", "levels", "ahead", "reference", "scale", "better"])
    return fields | unasked | {"expected": expected}


def _power_with_stopping(fields: Fields) -> Fields:
    """Version 0 looked by rows, and stopped early only to reject. So its counts give all its figures."""
    count = fields["n_experiments"]
    early_stops = fields["by_look"][:-1]
    stops = [*early_stops, count - sum(early_stops)]
    stopping = pd.DataFrame({"rows": fields["looks"], "reject": fields["by_look"], "stop": stops})
    for name in ("reject", "stop"):
        stopping[name] = stopping[name] / count
        stopping[f"{name}_se"] = (stopping[name] * (1 - stopping[name]) / count).map(math.sqrt)
    mean = float(stopping["rows"] @ stopping["stop"])
    variance = float((stopping["rows"] - mean) ** 2 @ stopping["stop"])
    expected = pd.DataFrame([{"figure": "rows", "mean": mean, "se": math.sqrt(variance / count)}])
    added = {"expected": expected, "clock": "rows", "futility": None, "stopping": stopping}
    return _power_with_expected_rows(fields) | added


MIGRATIONS: dict[str, list[Callable[[Fields], Fields]]] = {
    "Design": [_design_without_graph],
    "Estimates": [_estimates_with_account, _estimates_with_outcomes],
    "Lasso": [_lasso_with_measure],
    "Power": [_power_with_expected_rows],
    "Results": [_results_as_table, _results_with_fields],
    "SequentialPower": [_power_with_stopping],
    "Sheet": [_sheet_with_commas_by_header],
    "Table": [_table_with_kept_columns],
}
"""A record's first function takes its fields from version 0 to 1, the next from 1 to 2, and so on. So its
version is the length of its list. A subclass has its own record and its own list. Version 0 spans several
releases, so it may lack a field that has a default."""

_VERSION = "__version__"
"""The key of the version among the fields. To nest them instead would overflow the stack in a deep design."""
_RECORD_NAMES = {place: name for name, place in CLASSES.items()}
_UPGRADE = "Upgrade artstat to open it."


def load(name: str, version: int, *arguments: Any) -> Stored:
    """An empty object for a record. Every pickle names this function, so it must never move.

    pickle gives the object its fields afterwards, which lets them refer back to it.
    """
    if name not in CLASSES:
        raise ArtError(f"This pickle holds a {name!r}, which only a later artstat knows. {_UPGRADE}")
    _refuse_later(name, version)
    cls = _class_of(name)
    return cls.__new__(cls, *arguments)


class Stored:
    """Pickles as a record. A subclass in artstat needs a line in `CLASSES`.

    The fields are the object's attributes, unless it overrides `_to_fields` and `_from_fields`.
    """

    def _to_fields(self) -> Fields:
        return vars(self)

    def _from_fields(self, fields: Fields) -> None:
        """`fields` are of the present version."""
        vars(self).update(fields)

    def __reduce_ex__(self, protocol: Any) -> Any:
        usual: Any = object.__reduce_ex__(self, 2)  # from protocol 2 on, it calls `__new__` as `load` does
        name = _record_name(type(self))
        if name is None:  # a user's subclass, which only its own module can supply
            return usual
        _, (_, *arguments), *contents = usual
        return load, (name, _version_of(name), *arguments), *contents

    def __getstate__(self) -> Fields:
        return {**self._to_fields(), _VERSION: _version_of(_nearest_record_name(type(self)))}

    def __setstate__(self, state: Fields) -> None:
        name = _nearest_record_name(type(self))
        fields = dict(state)
        version = fields.pop(_VERSION, 0)
        _refuse_later(name, version)
        for migrate in MIGRATIONS.get(name, [])[version:]:
            fields = migrate(fields)
        self._from_fields(fields)


def _class_of(name: str) -> type[Stored]:
    module, _, attribute = CLASSES[name].partition(":")
    return vars(importlib.import_module(module))[attribute]


def _record_name(cls: type) -> str | None:
    return _RECORD_NAMES.get(f"{cls.__module__}:{cls.__qualname__}")


def _nearest_record_name(cls: type) -> str:
    """A user's subclass has the versions of the class that it extends."""
    for base in cls.__mro__:
        name = _record_name(base)
        if name is not None:
            return name
    return cls.__name__


def _version_of(name: str) -> int:
    return len(MIGRATIONS.get(name, []))


def _refuse_later(name: str, version: int) -> None:
    if version > _version_of(name):
        raise ArtError(
            f"This pickle is from a later artstat: its {name!r} has format {version}, and this artstat reads "
            f"formats up to {_version_of(name)}. {_UPGRADE}"
        )


class _OldModuleFinder(MetaPathFinder):
    """pickle imports a module and asks it for a name. This lets both succeed for all of `OLD_NAMES`."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith("artstat."):
            return None
        if name not in OLD_NAMES and not _held_old_modules(name):
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec = finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
            if spec is not None and spec.loader is not None:  # a leftover folder has no loader
                spec.loader = _OldModuleLoader(spec.loader)
                return spec
        return ModuleSpec(name, _OldModuleLoader(None))


class _OldModuleLoader(Loader):
    """Runs the module with its usual loader, if it still exists, and then adds its old names."""

    def __init__(self, usual: Loader | None) -> None:
        self._usual = usual

    def exec_module(self, module: ModuleType) -> None:
        if self._usual is not None and module.__spec__ is not None:
            module.__loader__ = self._usual  # tracebacks and `inspect` ask it for the source
            module.__spec__.loader = self._usual
            self._usual.exec_module(module)
        if _held_old_modules(module.__name__):
            vars(module).setdefault("__path__", [])  # Python looks for submodules only where there is one
        if module.__name__ in OLD_NAMES:
            _answer_to_old_names(module)


def _held_old_modules(package: str) -> bool:
    prefix = f"{package}."
    return any(module.startswith(prefix) for module in OLD_NAMES)


def _answer_to_old_names(module: ModuleType) -> None:
    """Python calls a module's `__getattr__` only for the names that it lacks."""
    old_names = OLD_NAMES[module.__name__]
    own_getattr = vars(module).get("__getattr__")

    def look_up(name: str) -> object:
        if name in old_names:
            return RETIRED[name] if name in RETIRED else _class_of(name)
        if own_getattr is not None:
            return own_getattr(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = look_up


sys.meta_path.insert(0, _OldModuleFinder())
