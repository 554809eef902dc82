"""How plugins are found: built-in modules and entry points, all through the same pluggy hooks."""

import importlib
import inspect
import threading
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any, TypeVar, cast

import pluggy

from sppb import hookspecs
from sppb.contracts import Design, Indicator, Kernel, Selector
from sppb.support.errors import PluginError, unknown_name
from sppb.support.loading import deferring_faults, fault_in
from sppb.version import __version__

Plugin = Design | Kernel | Selector | Indicator
AnyPlugin = TypeVar("AnyPlugin", Design, Kernel, Selector, Indicator)

KINDS: dict[type, str] = {Design: "design", Kernel: "kernel", Selector: "selector", Indicator: "indicator"}
BUILT_IN = ("sppb.designs", "sppb.kernels", "sppb.selectors", "sppb.indicators")
SESSION = "(registered)"
USUAL_NAMES = ("median", "theil", "mld", "atkinson", "geometric-mean", "sd", "fgt0", "fgt1", "fgt2")
# What the packages under plugins/ offer, so that a message can say which one to install.
OFFERED_BY: dict[str, dict[str, tuple[str, ...]]] = {
    "sppb-unequal": {"design": ("sampford", "conditional-poisson", "brewer", "tille", "pareto")},
    "sppb-balanced": {"design": ("ordered-systematic", "local-pivotal", "cube", "pps-with-replacement")},
    "sppb-template": {"kernel": ("cosine",), "selector": ("sheather-jones", "steadiest"), "indicator": ("theil-l",)},
}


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


@dataclass(frozen=True)
class Failure:
    """Why something did not load: one plugin if it has a `name`, and else a hook or a whole module."""

    what: str
    package: str
    reason: str
    kind: str | None = None
    name: str | None = None

    def __str__(self) -> str:
        return f"The {self.what} (package {self.package}) failed to load: {self.reason.rstrip('.')}."


@dataclass
class Registry:
    """Every plugin that loaded, and why the others did not."""

    entries: list[Entry] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)

    def add(self, plugin: Plugin, kind: str, package: str, version: str) -> None:
        if fault := fault_in(plugin):
            self.failures.append(Failure(f"{kind} {plugin.name!r}", package, fault, kind, plugin.name))
        else:
            self.entries.append(Entry(plugin, kind, package, version))

    def add_module(self, module: object, package: str, version: str) -> None:
        """Call a module's hooks. Each module has a manager of its own, so a fault in one is charged to it alone."""
        manager = pluggy.PluginManager("sppb")
        manager.add_hookspecs(hookspecs)
        manager.register(module)
        manager.check_pending()
        if not manager.get_hookcallers(module):
            raise PluginError("it has no function marked with @sppb.hookimpl")
        for record, kind in KINDS.items():
            hook = f"sppb_{kind}s"
            try:
                answers = getattr(manager.hook, hook)()
            except Exception as error:
                self.failures.append(Failure(f"hook {hook}", package, f"{type(error).__name__}: {error}"))
                continue
            for answer in answers:
                is_list = isinstance(answer, list | tuple)
                for item in answer if is_list else [answer]:
                    if is_list and isinstance(item, record):
                        self.add(cast(Plugin, item), kind, package, version)
                    else:
                        reason = f"{hook} must return a list of sppb.{record.__name__}"
                        self.failures.append(Failure(f"item {getattr(item, 'name', item)!r}", package, reason))

    def add_entry_points(self) -> None:
        for point in sorted(metadata.entry_points(group="sppb"), key=lambda point: point.name):
            package, version = (point.dist.name, point.dist.version) if point.dist else (point.name, "")
            try:
                with deferring_faults():
                    self.add_module(point.load(), package, version)
            except (Exception, SystemExit) as error:  # Whatever one plugin does on import, the rest must work.
                self.failures.append(Failure(f"plugin {point.name}", package, f"{type(error).__name__}: {error}"))

    def find(self, kind: str, name: str) -> Plugin:
        matches = [entry for entry in self.entries if entry.kind == kind and entry.plugin.name == name]
        matches = [entry for entry in matches if not entry.gives_way] or matches
        if len(matches) == 1:
            return matches[0].plugin
        if matches:
            raise PluginError(clash(kind, name, [entry.package for entry in matches]))
        raise self.unknown(kind, name, [entry.plugin.name for entry in self.entries if entry.kind == kind])

    def unknown(self, kind: str, name: str, among: list[str]) -> PluginError:
        """Why there is no plugin of this name. The kind "plugin" stands for any."""
        if own := [one for one in self.failures if one.name == name and kind in (one.kind, "plugin")]:
            return PluginError(" ".join(map(str, own)))
        unnamed = [one for one in self.failures if one.name is None]
        for package, offered in OFFERED_BY.items():
            if any(name in names and kind in (own_kind, "plugin") for own_kind, names in offered.items()):
                faults = " ".join(str(one) for one in unnamed if one.package == package)
                remedy = faults or f"Install it from the root of sppb's source: pip install ./plugins/{package}"
                return PluginError(f"The {kind} {name!r} comes with the package {package}. {remedy}")
        return PluginError(" ".join([unknown_name(kind, name, sorted(among)), *map(str, unnamed)]))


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
        if fault := fault_in(choice):
            raise PluginError(f"The {KINDS[record]} {choice.name!r} is declared wrongly. {fault}")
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
            new.add(plugin, kind, SESSION, "")
        elif any(name.startswith("sppb_") for name, _ in inspect.getmembers(plugin)):
            new.add_module(plugin, SESSION, "")
        else:
            raise PluginError(
                f"sppb.register takes a Design, a Kernel, a Selector, an Indicator or a module with hooks: {plugin!r}"
            )
    if new.failures:
        raise PluginError(" ".join(map(str, new.failures)))
    with _lock:
        known = registry()
        taken = {(entry.kind, entry.plugin.name) for entry in new.entries}
        kept = [entry for entry in known.entries if (entry.kind, entry.plugin.name) not in taken or entry.gives_way]
        for entry in known.entries:
            if (entry.kind, entry.plugin.name) in taken and entry.package != SESSION and not entry.gives_way:
                raise PluginError(clash(entry.kind, entry.plugin.name, [entry.package, "sppb.register"]))
        known.entries = kept + new.entries
