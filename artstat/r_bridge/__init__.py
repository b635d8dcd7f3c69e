"""The Python half of the R package. It is private, and changes together with `R/R/wire.R`.

reticulate's own conversions lose missing values, large integers and (under NumPy 2) matrices. So only
single values, lists and bytes cross, and anything else goes as a dict that names its "kind". The *wire* is
that form of a value.
"""

import traceback
import warnings
from typing import Any

from artstat.engine.laws.base import UndefinedDraw
from artstat.errors import ArtError, ArtWarning
from artstat.r_bridge.decoding import RFunctionError, from_r
from artstat.r_bridge.encoding import Wire, record_to_r


def call(request: Wire) -> Wire:
    """Carry out a request. Errors and warnings are returned, for R to signal as its own conditions."""
    reply: dict[str, Any] = {}
    with warnings.catch_warnings(record=True) as caught:  # noqa: TID251  (R calls from one thread)
        warnings.simplefilter("always", ArtWarning)
        try:
            reply["value"] = from_r(request)
        except Exception as error:
            reply["error"] = _described(error)
    messages = [str(warning.message) for warning in caught]
    reply["warnings"] = list(dict.fromkeys(messages))
    return record_to_r(reply)


def _described(error: Exception) -> dict[str, Any]:
    """What R needs to know of the error that is being handled."""
    message = str(error)
    if not isinstance(error, ArtError):
        message = f"{type(error).__name__}: {message}"
    # The error that R holds is signalled as it is, but a learner's must also say where it came.
    cause = error.__cause__
    is_from_r = isinstance(error, UndefinedDraw) and isinstance(cause, RFunctionError)
    return {
        "before_failure": message.partition(type(cause).__name__)[0] if is_from_r else None,
        "classes": [kind.__name__ for kind in type(error).__mro__],
        "message": message,
        "traceback": traceback.format_exc(),
    }
