"""Every use of Numba's private or undocumented parts.

Each one only saves time. Where a release of Numba lacks it, or has changed it, the public way is taken.
"""

import contextlib
import functools
import importlib
import pickle
from collections.abc import Callable
from typing import Any, Protocol

import numba

# The last release known to load sppb's machine code with only the memory manager set up, and to allow `linked_only`.
KNOWN_UP_TO = (0, 68)


def _private(module: str, name: str) -> Any:
    """Something from inside Numba, or None if it is not there."""
    try:
        return getattr(importlib.import_module(f"numba.{module}"), name)
    except (ImportError, AttributeError):
        return None


def _known_options(**options: Any) -> dict[str, Any]:
    """Those of some undocumented compile options that this Numba takes."""
    known = _private("core.cpu", "CPUTargetOptions")
    return {name: value for name, value in options.items() if hasattr(known, name)}


# Leaving out the Python wrappers halves a function's compile time. Leaving out reference counts speeds up inner loops.
WITHOUT_WRAPPERS = _known_options(no_cpython_wrapper=True, no_cfunc_wrapper=True)
WITHOUT_WRAPPERS_OR_COUNTS = WITHOUT_WRAPPERS | _known_options(_nrt=False)
ALWAYS_INLINED = _known_options(forceinline=True)


def _release() -> tuple[int, ...]:
    return tuple(int(number) for number in numba.__version__.split(".")[:2])


class _WithoutEnvironment:
    """A code generator that records no Python environment for a function. Only its wrapper would use one."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _LinkedOnly:
    """Mixed into Numba's library of code, for a function that is only ever built into its callers."""

    _codegen: Any
    _finalize_dynamic_globals: Callable[[], None]

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironment(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


def linked_only() -> dict[str, Any]:
    """Options under which a helper is not optimised and turned into machine code by itself, but only in its callers."""
    compiler, library = _private("core.compiler", "Compiler"), _private("core.codegen", "JITCodeLibrary")
    replaced = ("codegen", "_optimize_final_module", "_finalize_final_module", "_finalize_dynamic_globals")
    known = compiler and all(hasattr(library, name) for name in replaced) and len(WITHOUT_WRAPPERS) == 2
    if not known or _release() > KNOWN_UP_TO:
        return {}
    kind = type("LinkedOnly", (_LinkedOnly, library), {})

    def compile_extra(self: Any, function: Any) -> Any:
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        return compiler.compile_extra(self, function)

    return {"pipeline_class": type("Compiler", (compiler,), {"compile_extra": compile_extra})}


def entry_point(dispatcher: Any, argument_types: tuple[Any, ...]) -> Callable[..., Any] | None:
    """The machine code for these types, or None if it is out of reach. It lasts as long as the dispatcher.

    Calling it skips the search for a matching signature, which is slow for function arguments.
    """
    try:
        dispatcher.compile(argument_types)
        return dispatcher.overloads[argument_types].entry_point
    except Exception:  # If the function itself is at fault, the public way will say so.
        return None


def compiles_to(dispatcher: Any, signature: Any) -> bool:
    """Whether a function is known to have machine code of exactly this signature, compiling it if need be."""
    try:
        if signature.args not in dispatcher.overloads:
            dispatcher.compile(signature.args)
        return dispatcher.overloads[signature.args].signature.return_type == signature.return_type
    except numba.TypingError:  # The function itself is at fault, and this report is the clearest.
        raise
    except Exception:
        return False


def remember_addresses(dispatcher: Any, signature: Any) -> None:
    """Numba checks the types and asks LLVM for an address each time that a function is passed on. That is slow."""
    known: list[Any] = []

    def get_compile_result(*asked: Any, **more: Any) -> Any:
        if len(asked) != 1 or more:
            return look_up(*asked, **more)
        if not any(asked[0] is other for other in known):
            if asked[0] != signature:
                return look_up(*asked)
            known[:] = [*asked, *known[:7]]
        return result

    with contextlib.suppress(Exception):
        look_up = dispatcher.get_compile_result
        result = look_up(signature)
        result.library.get_pointer_to_function = functools.cache(result.library.get_pointer_to_function)
        dispatcher.get_compile_result = get_compile_result


class Store(Protocol):
    """Where one function's machine code is kept. A variant names the argument types and the processor."""

    def read(self, variant: str) -> bytes | None: ...

    def write(self, variant: str, code: bytes) -> None: ...


def _describe_type(kind: Any) -> str:
    """Numba's name for a named tuple leaves out the order of its fields, which machine code depends on."""
    members = kind if isinstance(kind, tuple | numba.types.BaseTuple) else ()
    return f"{kind} {getattr(kind, 'fields', '')} {[_describe_type(member) for member in members]}"


def _variant(signature: Any, context: Any) -> str:
    return f"{_describe_type(getattr(signature, 'args', signature))} {context.codegen().magic_tuple()}"


def _prepare_to_load(context: Any) -> None:
    """Numba's own way imports all that compiling could need, which takes longer than a small analysis."""
    if _release() <= KNOWN_UP_TO:
        with contextlib.suppress(Exception):
            _private("core.runtime", "rtsys").initialize(context)
            return
    context.refresh()


class _StoredCode:
    """What a dispatcher asks of its cache. Whatever goes wrong, the function is simply compiled."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._no_cache = _private("core.caching", "NullCache")()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._no_cache, name)

    def load_overload(self, *arguments: Any, **more: Any) -> Any:
        with contextlib.suppress(Exception):
            signature, context = arguments
            if (code := self._store.read(_variant(signature, context))) is not None:
                _prepare_to_load(context)
                return _private("core.compiler", "CompileResult")._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, *arguments: Any, **more: Any) -> None:
        with contextlib.suppress(Exception):
            signature, result = arguments
            if not (result.lifted or result.library.has_dynamic_globals):  # Those hold addresses in this process.
                code = _private("core.serialize", "dumps")(result._reduce())
                self._store.write(_variant(signature, result.target_context), code)


def keep_code_in(store: Store, dispatcher: Any) -> None:
    """Have a function load and save its machine code through the store. Failing that, each process compiles it.

    `cache=True` is no substitute: it runs damaged code, and passes over a folder that it can only read. The code must
    need nothing of Numba but its memory manager.
    """
    with contextlib.suppress(Exception):
        dispatcher._cache = _StoredCode(store)


def has_cache(dispatcher: Any) -> bool:
    """Whether a function is known to keep its machine code on disk, in sppb's cache or in Numba's."""
    cache = getattr(dispatcher, "_cache", None)
    return isinstance(cache, _StoredCode) or type(cache) is _private("core.caching", "FunctionCache")
