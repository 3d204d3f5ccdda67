"""Whether a class has its own use for the name of a setting that its base class offers.

`every`, `missing`, `error` and `substeps` joined their base classes after plugins had begun to use
those names. Where such a plugin applies the value itself, the base class must not apply it again.
That is found by trial: with the base class's use switched off, does the value change anything?
"""

import copy
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from .isolation import isolated, seeded_globals
from .settings import Configurable, settings_of
from .stopwatch import uncounted

Part = TypeVar("Part", bound=Configurable)


def has_own_use(
    part: Part, name: str, values: tuple[Any, Any], behaviour: Callable[[Part, Generator], Any]
) -> bool:
    """Whether `part` defines `name` itself, and its `behaviour` differs between the two values."""
    if hasattr(part, "_tried_value") or not part._can_be_offered(name):
        return True
    if not part._redefines(name):
        return False
    first, second = (uncounted(_outcome, part, name, value, behaviour) for value in values)
    return first != second


def _outcome(
    part: Part, name: str, value: object, behaviour: Callable[[Part, Generator], Any]
) -> object:
    variant, rng = copy.copy(isolated((part,))[0]), np.random.default_rng(0)
    vars(variant)["_tried_value"] = value
    cls: type = type(part)
    variant.__class__ = _pinned(cls, name)
    with np.errstate(all="ignore"), seeded_globals(rng, [variant]):
        with suppress(Exception):  # What it has derived from its settings then stays as it is.
            _construct_again(variant)
        try:
            result = np.asarray(behaviour(variant, rng), float)
        except Exception as error:
            return type(error)
    return result.shape, result.tobytes()


@cache
def _pinned(cls: type, name: str) -> Any:
    """A subclass in which `name` is the value on trial, whatever the class itself assigns."""
    pinned = type(cls.__name__, (cls,), {})
    setattr(pinned, name, property(attrgetter("_tried_value"), lambda *_: None))
    return pinned


def _construct_again(part: Configurable) -> None:
    settings = settings_of(type(part)).values()
    given = {
        each.parameter: getattr(part, each.parameter) for each in settings if not each.afterwards
    }
    model = [part.model] if hasattr(part, "model") else []
    type(part).__init__(part, *model, **given)
