"""A response model from its text, as the command line and the ready-made designs give it."""

import ast
import inspect
from collections.abc import Callable
from typing import Any

from artstat.errors import ArtError, listing, suggestion
from artstat.planning import responses

EXAMPLE = '"bernoulli([0.3, 0.3, 0.5])"'


def read_response(text: str) -> Any:
    """Return the model of `artstat.responses` that `text` calls, as in Python. The text is never run."""
    try:
        expression = ast.parse(text.strip(), mode="eval")
        return _model(expression.body)
    except (SyntaxError, ValueError, TypeError, RecursionError):
        raise ArtError(
            f"--response {text!r:.200} can't be read. Write a model and its arguments, such as {EXAMPLE}. "
            "An argument is a number, text in quotes, a list, a dict or another model."
        ) from None


def _model(call: ast.expr) -> Any:
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
        raise ValueError("not a call of a plain name")
    name = call.func.id
    make_model = _model_maker(name)
    arguments = [_argument(node) for node in call.args]
    keywords = {str(keyword.arg): _argument(keyword.value) for keyword in call.keywords}

    signature = inspect.signature(make_model)
    try:
        signature.bind(*arguments, **keywords)
    except TypeError as error:
        raise ArtError(
            f"In {name}(...): {error}. Its arguments are {listing(signature.parameters)}."
        ) from None
    return make_model(*arguments, **keywords)


def _model_maker(name: str) -> Callable[..., Any]:
    if name not in responses.__all__:
        raise ArtError(
            f"There is no response {name!r}.{suggestion(name, responses.__all__)} "
            f"Choose from {listing(responses.__all__)}."
        )
    return getattr(responses, name)


def _argument(node: ast.expr) -> Any:
    """Return an argument's value, which is another model or a literal."""
    if isinstance(node, ast.Call):
        return _model(node)
    return ast.literal_eval(node)
