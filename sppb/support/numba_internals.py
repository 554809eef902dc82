"""What `plugin_code.py` asks of a plugin's compiled function."""

from typing import Any

import numba

from sppb.support.compiler import despite_cache


def has_cache(dispatcher: Any) -> bool:
    return dispatcher.stats.cache_path is not None


def compiles_to(dispatcher: Any, signature: Any) -> bool:
    """Whether a function has machine code of exactly this signature, compiling it if need be."""
    try:
        despite_cache(dispatcher.py_func, dispatcher.compile, signature.args)
    except numba.TypingError:  # The function itself is at fault, and this report is the clearest.
        raise
    except Exception:  # It is declared for other types, or is no dispatcher.
        return signature in getattr(dispatcher, "nopython_signatures", ())
    return signature in dispatcher.nopython_signatures


def remember_addresses(dispatcher: Any, signature: Any) -> None:
    """Numba's own look-up serves."""
