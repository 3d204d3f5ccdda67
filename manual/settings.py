"""Tables of settings: of a config section, and of each built-in model, observation and filter."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from filterbench import protocols
from filterbench.plugins.settings import Setting, settings_of

from .allowed import allowed, sections_in, shown
from .markdown import anchor, blocks, linked, prose, rendered, table
from .public import built_in, import_path
from .source import docstring, members, own_bases, required

#: The headings of the base classes whose settings are described once.
_FAMILIES = {
    "EnsembleFilter": "Filters with members",
    "EnsembleKalmanFilter": "Ensemble Kalman filters",
    "LocalizedFilter": "Localized filters",
    "EnsembleSmoother": "Ensemble smoothers",
    "MomentFilter": "Filters of a mean and a covariance",
    "ClimateFilter": "Filters that use the climate",
    "VariationalFilter": "Variational methods",
    "ParticleFilter": "Particle filters",
    "Flow": "Models of differential equations",
    "_SlowRing": "Two-scale models",
    "RoadModel": "Road models",
    "Observation": "Every observation",
    "GaussianObservation": "Observations with a known error variance",
}


class Tables:
    """The tables of one page. It keeps the nested sections that they link to, for `nested`."""

    def __init__(self) -> None:
        #: Where each nested class stands in a config. Its table goes under the first.
        self._keys: dict[type, list[str]] = {}

    def of(
        self,
        cls: type,
        prefix: str,
        only: Iterable[str] | None = None,
        defaults: Mapping[str, Any] | None = None,
    ) -> str:
        """`prefix` is the class's place in a config, and `defaults` replace the class's own."""
        settings, rows = settings_of(cls), []
        for key in settings if only is None else only:
            setting = settings[key]
            for section, place in sections_in(setting.hint, f"{prefix}.{key}".lstrip(".")):
                self._keys.setdefault(section, []).append(place)
            links = {section: f"#{anchor(keys[0])}" for section, keys in self._keys.items()}
            text = members(_describer(cls, setting))[setting.parameter].text
            rows.append(
                [
                    f"`{key}`",
                    prose(required(text, f"{cls.__name__}.{key}")),
                    allowed(setting.hint, links),
                    shown((defaults or {}).get(key, setting.default)),
                ]
            )
        return table(["Setting", "Meaning", "Values", "Default"], rows)

    def section(self, cls: type, key: str) -> str:
        others = ", ".join(f"`{each}`" for each in self._keys.get(cls, [])[1:])
        also = f"The same keys stand under {others}." if others else ""
        return blocks(f"### `{key}`", rendered(docstring(cls)), also, self.of(cls, key))

    def nested(self) -> str:
        """The sections that the tables so far have linked to, and those within them."""
        done: dict[str, str] = {}
        while waiting := [(c, keys[0]) for c, keys in self._keys.items() if keys[0] not in done]:
            done |= {key: self.section(cls, key) for cls, key in waiting}
        return blocks(*(done[key] for key in sorted(done)))


def _describer(cls: type, setting: Setting) -> type:
    """The nearest class that has a comment on the setting; or else the first to declare it."""
    declaring = [base for base in own_bases(cls) if setting.parameter in members(base)]
    commenting = (base for base in declaring if members(base)[setting.parameter].text)
    return next(commenting, declaring[-1])


def _by_describer(cls: type) -> dict[type, list[str]]:
    """A class's settings. One that takes other values than its base's counts as its own."""
    found: dict[type, list[str]] = {}
    for key, setting in settings_of(cls).items():
        base = _describer(cls, setting)
        found.setdefault(base if settings_of(base)[key].hint == setting.hint else cls, []).append(
            key
        )
    return found


def _overview(role: str) -> str:
    rows = []
    for name, cls in built_in(role).items():
        first_line = " ".join(docstring(cls).split("\n\n")[0].split())
        python = f"`{cls.__name__}`" if import_path(cls) else ""
        rows.append([f"[`{name}`](#{name})", python, prose(first_line, cls.__name__)])
    return table(["Name", "Class", "What it is"], rows)


def components(role: str, key: str, tables: Tables) -> dict[str, str]:
    """A role's built-in classes: an `overview`, the `shared` settings, and an entry for `each`."""
    classes = built_in(role)
    headings = {cls: name for name, cls in classes.items()}
    families: dict[type, list[str]] = {}
    for name, cls in classes.items():
        for base in (base for base in _by_describer(cls) if base not in classes.values()):
            families.setdefault(base, []).append(f"[`{name}`](#{name})")
            headings[base] = _FAMILIES.get(base.__name__) or _in_words(base.__name__)
    shared = [
        blocks(
            f"### {headings[base]}",
            f"These are settings of {', '.join(users)}.",
            tables.of(base, key, _by_describer(base)[base]),
        )
        for base, users in sorted(families.items(), key=lambda each: len(each[0].__mro__))
    ]
    each = [_component(cls, key, headings, tables) for cls in classes.values()]
    return {"overview": _overview(role), "shared": blocks(*shared), "each": blocks(*each)}


def _in_words(name: str) -> str:
    return " ".join(re.findall("[A-Z][a-z0-9]*", name)).capitalize() + "s"


def _component(cls: type, key: str, headings: Mapping[type, str], tables: Tables) -> str:
    groups, name, path = _by_describer(cls), headings[cls], import_path(cls)
    inherited = [
        f"- As for [{headings[base]}](#{anchor(headings[base])}): "
        + ", ".join(f"`{each}` ({shown(settings_of(cls)[each].default)})" for each in keys)
        for base, keys in groups.items()
        if base is not cls
    ]
    return blocks(
        f"### `{name}`",
        f"`{key}={name}`" + (f", or `{path}` in Python." if path else ".") + _abilities(cls),
        rendered(docstring(cls), cls.__name__),
        tables.of(cls, key, groups.get(cls, [])),
        *(["Its shared settings, with their defaults:", "\n".join(inherited)] if inherited else []),
    )


def _abilities(cls: type) -> str:
    """The protocols whose methods the class has."""
    found = []
    for name in protocols.__all__:
        protocol = getattr(protocols, name)
        methods = [each for each, member in members(protocol).items() if member.is_method]
        if methods and all(callable(getattr(cls, each, None)) for each in methods):
            found.append(linked(name))
    return f" It has the methods of {', '.join(found)}." if found else ""
