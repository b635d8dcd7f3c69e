"""The errors and the warning that artstat raises, and the helpers that word them."""

import difflib
import importlib
import math
import numbers
from collections.abc import Iterable, Sequence
from types import ModuleType

KEEP_ALL_ROWS = "To test only some rows, keep the whole log and use subset=."


class ArtError(Exception):
    """A mistake in what was given to artstat. The message names the cause and the fix."""


class DesignError(ArtError):
    """The design can't be read, or can't be run as written, as when it gives a row no distribution."""


class AssumptionError(DesignError):
    """A target fails Assumption 1: another variable adapts to its past."""


class DataError(ArtError):
    """The data can't be read, or doesn't fit the design or the formula."""


class BackendError(ArtError):
    """R, or an optional package, is missing or broken. The message says how to fix it."""


class ArtWarning(UserWarning):
    """The result is computed as asked, but may not mean what the user hopes."""


def suggestion(word: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest choice, with a leading space; empty if none is near."""
    by_text = {str(choice).casefold(): choice for choice in choices}
    near = difflib.get_close_matches(str(word).casefold()[:200], list(by_text)[:2000], n=1)
    return f" Did you mean {by_text[near[0]]!r}?" if near else ""


def listing(items: Iterable[object], most: int = 12) -> str:
    """The items for a message, cut short when there are many."""
    shown = list(items)
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(map(repr, shown[:most])) + rest


def joined(items: Iterable[object], last: str = "and") -> str:
    """The items for a sentence, as in "A, B and C"."""
    *first, final = map(str, items)
    return f"{', '.join(first)} {last} {final}" if first else final


def whole_number(value: object, name: str, least: int = 1, error: type[ArtError] = ArtError) -> int:
    """`value` as an int. 999.0 passes, as R sends it; 99.5 and True don't."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        whole = isinstance(value, numbers.Integral) or float(value).is_integer()
        if whole and int(value) >= least:  # type: ignore[call-overload]
            return int(value)  # type: ignore[call-overload]
    raise error(f"{name} must be a whole number, at least {least}; got {value!r}.")


def number(value: object, name: str, least: float = -math.inf, most: float = math.inf) -> float:
    if isinstance(value, numbers.Real) and math.isfinite(value) and least <= float(value) <= most:
        return float(value)
    bounds = f" from {least:g} to {most:g}" if most < math.inf else f", at least {least:g}"
    raise ArtError(f"{name} must be a number{bounds * (least > -math.inf)}; got {value!r:.80}.")


def count(value: object, name: str, least: int, most: int) -> int:
    if (found := whole_number(value, name, least)) > most:
        raise ArtError(f"{name} can be at most {most:,}. Ask for fewer.")
    return found


def fraction(value: object, name: str) -> float:
    if isinstance(value, numbers.Real) and 0 < float(value) < 1:
        return float(value)
    raise ArtError(f"{name} must be a number between 0 and 1; got {value!r:.80}.")


def optional_module(name: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = name.partition(".")[0]
        raise BackendError(
            f"{purpose} needs {package}. Install it with `pip install {package}`, "
            f'or with `pip install ".[{extra}]"` in the artstat checkout.'
        ) from error


def one_of(value: object, name: str, choices: Sequence[str]) -> str:
    """`value` as one of `choices`, whatever its case or its separators."""
    plain = value.lower().replace(".", "-").replace("_", "-") if isinstance(value, str) else value
    if plain not in choices:
        raise ArtError(
            f"{name} must be one of {listing(choices)}; got {value!r}.{suggestion(value, choices)}"
        )
    return str(plain)
