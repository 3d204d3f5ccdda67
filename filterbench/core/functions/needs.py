"""What a model or an observation made of functions asks of a timeline."""

import copy
from typing import TypeVar

from ..interfaces import Model, Observation
from ..timeline import Timeline
from .arguments import Arguments
from .model import FunctionModel
from .observation import FunctionObservation

Part = TypeVar("Part", bound=Model | Observation)
_MADE_UP_STEPS = 2000  # More than any check takes, or any filter's free run by default.


def arguments_of(part: object) -> list[Arguments]:
    """Those of its function and of its noise; none for any other kind of part."""
    if isinstance(part, FunctionModel | FunctionObservation):
        return [part._function.arguments, part._noise.arguments]
    return []


def lacking(*parts: object) -> set[str]:
    """Which of `dt` and `u` they need, and have not been given."""
    return {name for part in parts for each in arguments_of(part) for name in each.lacking}


def on_made_up_timeline(part: Part) -> Part:
    """The part, with even times and inputs of 1 if it lacks any, so that it can be tried alone."""
    if isinstance(part, Observation) and lacking(model := getattr(part, "model", None)):
        assert model is not None
        part = copy.copy(part)
        vars(part)["model"] = on_made_up_timeline(model)
    if not isinstance(part, FunctionModel | FunctionObservation) or not lacking(part):
        return part
    of_function = (
        part._function.guessed(_MADE_UP_STEPS)[0] if part._function.arguments.lacking else None
    )
    of_noise = next(part._noise.arguments.guesses(_MADE_UP_STEPS))
    guesses = [each for each in (of_function, of_noise) if each]
    times = next((each.times for each in guesses if each.times is not None), None)
    inputs = next((each.inputs for each in guesses if each.inputs is not None), None)
    return part.on_timeline(Timeline(times, inputs))  # type: ignore[return-value]
