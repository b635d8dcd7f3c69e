"""A command's FORMULA arguments, and telling them from its DATA."""

import argparse
import os

from artstat.errors import ArtError, listing
from artstat.language.formula import left_side

_HELP = 'a patsy formula, such as "y ~ arm"'


def add_formula(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("formulas", nargs=1, metavar="FORMULA", help=_HELP)
    parser.set_defaults(takes_several_formulas=False, may_be_planned=False)


def add_formulas(parser: argparse.ArgumentParser, may_be_planned: bool = False) -> None:
    """One for each outcome. If they `may_be_planned`, an experiment's plan can stand for them."""
    text = f"{_HELP}; or several, one for each outcome"
    if may_be_planned:
        text += "; leave it out for an experiment with a plan"
    parser.add_argument("formulas", nargs="*" if may_be_planned else "+", metavar="FORMULA", help=text)
    parser.set_defaults(takes_several_formulas=True, may_be_planned=may_be_planned)


def is_stray_formula(word: str, arguments: argparse.Namespace) -> bool:
    """Whether a word that argparse left over is one for `place_formulas`, and no unknown option."""
    is_option = word.startswith("-") and " " not in word  # as argparse tells them
    return "formulas" in arguments and not is_option


def place_formulas(arguments: argparse.Namespace, left_over: list[str]) -> None:
    """Set `data` and `formulas`, and `formula` as a function takes it: one, a list, or None.

    argparse goes by position alone. So it takes a formula for DATA if that was left out, and DATA for a
    formula if an option follows it, and it leaves over the words that come after such an option.
    """
    formulas = [*arguments.formulas, *left_over]
    if "data" in arguments:
        if arguments.data is not None:
            formulas.insert(0, arguments.data)
        arguments.data = formulas.pop(0) if _begins_with_data(formulas) else None
    if not formulas and not arguments.may_be_planned:
        raise ArtError('Give a formula after the data, such as "y ~ arm".')

    arguments.formulas = formulas
    if len(formulas) > 1:
        _check_several(formulas, arguments.takes_several_formulas)
        arguments.formula = formulas
    else:
        arguments.formula = formulas[0] if formulas else None


def _begins_with_data(words: list[str]) -> bool:
    """A lone word that is no file is taken for a formula, whose own reader can say what is wrong with it."""
    if len(words) > 1:
        return not _is_formula(words[0])
    return bool(words) and _is_path(words[0])


def _is_path(word: str) -> bool:
    file, _, _sheet = word.rpartition("#")
    return any(os.path.exists(os.path.expanduser(path)) for path in (word, file))


def _is_formula(word: str) -> bool:
    """A path may have a ~ too: at its start, or in a file's name."""
    return not _is_path(word) and "~" in word and bool(left_side(word))


def _check_several(formulas: list[str], takes_several: bool) -> None:
    others = [word for word in formulas if not _is_formula(word)]
    if others:
        raise ArtError(
            f"These arguments are no formulas: {listing(others)}. Put each whole formula in quotes, as in "
            '"y ~ arm".'
        )
    if not takes_several:
        raise ArtError(
            f"This command takes one formula, and got {len(formulas)}. For several outcomes, use multiple, "
            "pairwise, effects, means or report."
        )
