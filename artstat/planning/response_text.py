"""A response model from its text, as the command line and the ready-made designs give it."""

import ast
import inspect
from typing import Any

from artstat.errors import ArtError, listing, suggestion
from artstat.planning import responses

EXAMPLE = '"bernoulli([0.3, 0.3, 0.5])"'


def read_response(text: str) -> Any:
    """A model of `artstat.responses`, written as in Python. The text is read, and never run."""
    try:
        return _model(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, ValueError, TypeError, RecursionError):
        raise ArtError(
            f"--response {text!r:.200} can't be read. Write a model and its arguments, such as {EXAMPLE}. "
            "An argument is a number, text in quotes, a list, a dict or another model."
        ) from None


def _model(call: ast.expr) -> Any:
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        raise ValueError(call)
    name = call.func.id
    if name not in responses.__all__:
        raise ArtError(
            f"There is no response {name!r}.{suggestion(name, responses.__all__)} "
            f"Choose from {listing(responses.__all__)}."
        )

    def value(node: ast.expr) -> Any:
        return _model(node) if isinstance(node, ast.Call) else ast.literal_eval(node)

    model, arguments = getattr(responses, name), [value(node) for node in call.args]
    keywords = {str(keyword.arg): value(keyword.value) for keyword in call.keywords}
    signature = inspect.signature(model)
    try:
        signature.bind(*arguments, **keywords)
    except TypeError as error:
        raise ArtError(
            f"In {name}(...): {error}. Its arguments are {listing(signature.parameters)}."
        ) from None
    return model(*arguments, **keywords)
