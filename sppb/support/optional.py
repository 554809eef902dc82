"""Packages that an extra installs."""

import importlib
from types import ModuleType

from sppb.support.errors import SppbError


def optional(module: str, extra: str) -> ModuleType:
    """Import a package that may be absent, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        line = f"pip install 'sppb[{extra}]'" if extra else f"pip install {module}"
        raise SppbError(
            f"This needs {module.split('.')[0]}, which is not installed. Install it with: {line}"
        ) from error
