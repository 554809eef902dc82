"""How plugins are found: built-in modules and entry points, all through the same pluggy hooks."""

import importlib
import inspect
import threading
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any, TypeVar

import pluggy

from sppb import hookspecs
from sppb.contracts import Design, Indicator, Kernel, Selector
from sppb.support.errors import PluginError, unknown_name
from sppb.version import __version__

Plugin = Design | Kernel | Selector | Indicator
AnyPlugin = TypeVar("AnyPlugin", Design, Kernel, Selector, Indicator)

KINDS: dict[type, str] = {Design: "design", Kernel: "kernel", Selector: "selector", Indicator: "indicator"}
BUILT_IN = ("sppb.designs", "sppb.kernels", "sppb.selectors", "sppb.indicators")
SESSION = "(registered)"
USUAL_NAMES = ("theil", "atkinson", "geometric-mean", "sd", "fgt0", "fgt1", "fgt2")


@dataclass(frozen=True)
class Entry:
    """A plugin and where it came from."""

    plugin: Plugin
    kind: str
    package: str
    version: str

    @property
    def gives_way(self) -> bool:
        """Whether an outside plugin may take its name. These names are so usual that programs define their own."""
        return (self.kind, self.package) == ("indicator", "sppb") and self.plugin.name in USUAL_NAMES


@dataclass
class Registry:
    """Every plugin that loaded, and why the others did not."""

    entries: list[Entry] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)

    def add_module(self, module: object, package: str, version: str) -> None:
        """Call a module's hooks. Each module has a manager of its own, so a fault in one is charged to it alone."""
        manager = pluggy.PluginManager("sppb")
        manager.add_hookspecs(hookspecs)
        manager.register(module)
        manager.check_pending()
        if not manager.get_hookcallers(module):
            raise PluginError("it has no function marked with @sppb.hookimpl")
        found = []
        for record, kind in KINDS.items():
            for plugins in getattr(manager.hook, f"sppb_{kind}s")():
                if not isinstance(plugins, list | tuple) or not all(isinstance(item, record) for item in plugins):
                    raise PluginError(f"sppb_{kind}s must return a list of sppb.{record.__name__}")
                found += [Entry(plugin, kind, package, version) for plugin in plugins]
        self.entries += found

    def add_entry_points(self) -> None:
        for point in sorted(metadata.entry_points(group="sppb"), key=lambda point: point.name):
            package, version = (point.dist.name, point.dist.version) if point.dist else (point.name, "")
            try:
                self.add_module(point.load(), package, version)
            except (Exception, SystemExit) as error:  # Whatever one plugin does on import, the rest must work.
                self.failures[f"{point.name} (package {package})"] = f"{type(error).__name__}: {error}"

    def find(self, kind: str, name: str) -> Plugin:
        matches = [entry for entry in self.entries if entry.kind == kind and entry.plugin.name == name]
        matches = [entry for entry in matches if not entry.gives_way] or matches
        if len(matches) == 1:
            return matches[0].plugin
        if matches:
            raise PluginError(clash(kind, name, [entry.package for entry in matches]))
        raise self.unknown(kind, name, [entry.plugin.name for entry in self.entries if entry.kind == kind])

    def unknown(self, kind: str, name: str, among: list[str]) -> PluginError:
        message = unknown_name(kind, name, sorted(among))
        for source, reason in self.failures.items():
            message += f" The plugin {source} failed to load: {reason}."
        return PluginError(message)


def clash(kind: str, name: str, packages: list[str]) -> str:
    return f"The {kind} {name!r} is offered by both {' and '.join(packages)}. Rename or uninstall one of them."


_lock = threading.RLock()
_registry: Registry | None = None


def registry() -> Registry:
    """The registry. Nothing is imported until a name is first looked up, and nothing is compiled until it is used."""
    global _registry
    with _lock:
        if _registry is None:
            _registry = Registry()
            for module in BUILT_IN:
                _registry.add_module(importlib.import_module(module), "sppb", __version__)
            _registry.add_entry_points()
        return _registry


def resolve(record: type[AnyPlugin], choice: Any) -> AnyPlugin:
    """The plugin that `choice` is, or that it names."""
    if isinstance(choice, record):
        return choice
    if not isinstance(choice, str):
        raise PluginError(f"A {KINDS[record]} is given by its name or as an sppb.{record.__name__}, not as {choice!r}.")
    plugin = registry().find(KINDS[record], choice)
    assert isinstance(plugin, record)
    return plugin


def portable(record: type[AnyPlugin], choice: Any) -> AnyPlugin | str:
    """What to send to another process: an installed plugin's name, or else the plugin itself."""
    plugin = resolve(record, choice)
    installed = any(entry.plugin is plugin and entry.package != SESSION for entry in registry().entries)
    return plugin.name if installed else plugin


def names(record: type) -> list[str]:
    """The names of all plugins of one kind."""
    return [entry.plugin.name for entry in registry().entries if entry.kind == KINDS[record]]


def named(name: str) -> list[Plugin]:
    """The plugins of any kind that have this name."""
    known = registry()
    if not (kinds := sorted({entry.kind for entry in known.entries if entry.plugin.name == name})):
        raise known.unknown("plugin", name, [entry.plugin.name for entry in known.entries])
    return [known.find(kind, name) for kind in kinds]


def register(*plugins: Any) -> None:
    """Make designs, kernels, selectors or indicators available by name in this process, with no packaging.

    A module or an object with `sppb_*` hooks works too. Registering a name again replaces the earlier registration,
    so a notebook cell can be run twice. A name that an installed package offers cannot be taken.

        sppb.register(sppb.Design("my-design", draw, fixed_size=True))
    """
    new = Registry()
    for plugin in plugins:
        kind = next((kind for record, kind in KINDS.items() if isinstance(plugin, record)), None)
        if kind:
            new.entries.append(Entry(plugin, kind, SESSION, ""))
        elif any(name.startswith("sppb_") for name, _ in inspect.getmembers(plugin)):
            new.add_module(plugin, SESSION, "")
        else:
            raise PluginError(
                f"sppb.register takes a Design, a Kernel, a Selector, an Indicator or a module with hooks: {plugin!r}"
            )
    with _lock:
        known = registry()
        taken = {(entry.kind, entry.plugin.name) for entry in new.entries}
        kept = [entry for entry in known.entries if (entry.kind, entry.plugin.name) not in taken or entry.gives_way]
        for entry in known.entries:
            if (entry.kind, entry.plugin.name) in taken and entry.package != SESSION and not entry.gives_way:
                raise PluginError(clash(entry.kind, entry.plugin.name, [entry.package, "sppb.register"]))
        known.entries = kept + new.entries
