"""What users' programs can rely on, as plain data, and whether one surface still offers another.

This runs under old releases too, so it uses only what they all have.
"""

import argparse
import dataclasses
import inspect
import io
import re
from contextlib import redirect_stdout, suppress
from importlib import import_module
from unittest import mock

import yaml

from filterbench.cli import main

PUBLIC = [f"filterbench{each}" for each in ("", ".models", ".filters", ".protocols", ".testing")]
# Later releases have more.
PUBLIC += ["filterbench.filters.parts"] * hasattr(import_module("filterbench"), "declares")
GROUPS = ("scenario", "study", "filter", "model", "observation")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def record():
    names = listed_names()
    return {
        "python": python_surface(),
        "modules": module_names(),
        "commands": {name: flags(name) for name in command_names()},
        "names": names,
        "configs": {name: config(name, names["filter"]) for name in names["scenario"]},
    }


def printed(*words):
    with redirect_stdout(io.StringIO()) as text, suppress(SystemExit):
        assert main(list(words)) == 0, words
    return text.getvalue()


def python_surface():
    return {
        f"{module.__name__}.{name}": _described(getattr(module, name))
        for module in map(import_module, PUBLIC)
        for name in module.__all__
        if hasattr(module, name)
    }


def _is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("filterbench")


def _described(thing):
    if inspect.isfunction(thing):
        return {"parameters": _parameters(thing)}
    if not (inspect.isclass(thing) and _is_ours(thing)):
        return {}
    members = {}
    for base in filter(_is_ours, reversed(thing.__mro__)):
        for name in [*inspect.get_annotations(base), *vars(base)]:
            if not name.startswith("_"):
                member = getattr(thing, name, None)
                is_method = inspect.isfunction(member) or inspect.ismethod(member)
                members[name] = {"parameters": _parameters(member)} if is_method else {}
    is_protocol = vars(thing).get("_is_protocol", False)
    to_write = members if is_protocol else getattr(thing, "__abstractmethods__", ())
    found = {"members": dict(sorted(members.items())), "to_write": sorted(to_write)}
    if not is_protocol:
        with suppress(ValueError):  # An exception that adds nothing to a built-in one has none.
            found["parameters"] = _parameters(thing)
    return found


def _parameters(function):
    """Each as "name KIND" or "name KIND default", in order."""
    found, fields = [], getattr(function, "__dataclass_fields__", {})
    for name, each in inspect.signature(function).parameters.items():
        default = each.default
        if name in fields and fields[name].default_factory is not dataclasses.MISSING:
            default = fields[name].default_factory()
        shown = "" if default is each.empty else " " + re.sub(" at 0x[0-9a-f]+", "", repr(default))
        found.append(f"{name} {each.kind.name}{shown}")
    return found


def module_names():
    """The modules that define public names, with those names."""
    found = {}
    for module in map(import_module, PUBLIC):
        for name in module.__all__:
            if _is_ours(thing := getattr(module, name)) and thing.__module__ not in PUBLIC:
                found.setdefault(thing.__module__, set()).add(name)
    return {path: sorted(names) for path, names in sorted(found.items())}


def command_names():
    """Those that the help names, after the empty name of a plain run."""
    return ["", *sorted(set(re.findall(r"^ +filterbench ([a-z]+) ", printed("--help"), re.M)))]


def flags(command):
    """A command's flags by spelling, and its positional arguments by place."""
    with mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as asked:
        printed(*command.split(), "--help")
    parser, found, places = asked.call_args.args[0], {}, 0
    assert parser.prog == f"filterbench {command}".strip(), f"there is no command {command}"
    # While it parses intermixed arguments the parser is altered, so it is read only afterwards.
    for action in parser._actions:
        places += not action.option_strings
        for spelling in action.option_strings or [f"argument {places}"]:
            found[spelling] = {
                "action": type(action).__name__,
                "nargs": action.nargs,
                "default": repr(action.default),
                "required": action.required and action.nargs != "*",
                "choices": action.choices and list(action.choices),
            }
    return found


def listed_names():
    names = {}
    for section in printed("list").split("\n\n"):
        if (group := re.match(r".*?\((\w+)=NAME\)", section)) and group[1] in GROUPS:
            names[group[1]] = re.findall(r"^  (\w+)", section, re.M)
    return names


def config(scenario, filters):
    """A scenario's defaults by dotted key, with those of each filter under `filter=NAME`."""
    words = f"scenario={scenario}", "--cfg", "job"
    found = _flat(next(yaml.safe_load_all(printed(*words))))
    for job in yaml.safe_load_all(printed("-m", f"filter={','.join(filters)}", *words)):
        found |= _flat(job["filter"], f"filter={job['filter']['name']} filter.")
    return found


def _flat(section, prefix=""):
    found = {}
    for key, value in section.items():
        is_section = isinstance(value, dict) and value
        found |= _flat(value, f"{prefix}{key}.") if is_section else {f"{prefix}{key}": value}
    return found


def python_breaches(old, new, prefix=""):
    """Each way in which code written for `old` could fail, or do otherwise, with `new`."""
    for name, was in old.items():
        where = f"{prefix}{name}"
        if (now := new.get(name)) is None:
            yield f"{where} is gone"
            continue
        if "parameters" in was:
            yield from _parameter_breaches(where, was["parameters"], now.get("parameters"))
        yield from python_breaches(was.get("members", {}), now.get("members", {}), f"{where}.")
        for member in sorted({*now.get("to_write", ())} - {*was.get("to_write", ())}):
            yield f"{where}: users now have to write {member}"


def _parameter_breaches(where, old, new):
    if new is None:
        yield f"{where} cannot be called"
        return
    old, new = (
        {name: (at, kind, default) for at, (name, kind, *default) in enumerate(split)}
        for split in ([each.split(" ", 2) for each in side] for side in (old, new))
    )
    for name, (at, kind, default) in old.items():
        if name not in new:
            yield f"{where}: the parameter {name} is gone"
            continue
        now_at, now_kind, now_default = new[name]
        is_wider = now_kind == "POSITIONAL_OR_KEYWORD" and kind.endswith("_ONLY")
        if now_kind != kind and not is_wider:
            yield f"{where}: {name} was {kind}, and is {now_kind}"
        elif kind in (*POSITIONAL, "VAR_POSITIONAL") and now_at != at:
            yield f"{where}: {name} has moved from place {at} to {now_at}"
        if default and now_default != default:
            yield f"{where}: the default of {name} was {default[0]}"
    for name, (_, kind, default) in new.items():
        if name not in old and not default and not kind.startswith("VAR_"):
            yield f"{where}: the new parameter {name} is required"


def flag_breaches(old, new):
    for spelling, was in old.items():
        if (now := new.get(spelling)) is None:
            yield f"{spelling} is gone"
            continue
        for key in ("action", "nargs", "default"):
            if now[key] != was[key]:
                yield f"{spelling}: its {key} was {was[key]}, and is {now[key]}"
        if now["choices"] and not (was["choices"] and {*was["choices"]} <= {*now["choices"]}):
            yield f"{spelling} takes only {now['choices']}"
    for spelling, now in new.items():
        if now["required"] and not old.get(spelling, {}).get("required"):
            yield f"{spelling} is now required"


def config_breaches(old, new):
    for key, was in old.items():
        if key not in new:
            if was != {} or not any(other.startswith(f"{key}.") for other in new):
                yield f"{key} is gone"
        elif new[key] != was and key != "scenario.about":  # That one is prose.
            yield f"{key} was {was!r}, and is {new[key]!r}"
