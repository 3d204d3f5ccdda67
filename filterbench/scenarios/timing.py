"""Putting a scenario's models and sensors on its timeline."""

import copy
from collections.abc import Sequence

from ..core.functions.needs import Part, arguments_of
from ..core.interfaces import Model, Observation
from ..core.protocols import Timed
from ..core.timeline import Timeline
from ..errors import InputError
from ..plugins.registry import name_of


def on_timeline(
    timeline: Timeline, models: Sequence[Model], observation: Observation
) -> tuple[list[Model], Observation]:
    """Copies that follow the timeline, so that the user's objects can serve another scenario.

    With neither times nor inputs, they are the objects themselves.
    """
    parts = [*models, observation]
    if timeline.times is None and timeline.inputs is None:
        for arguments in (each for part in parts for each in arguments_of(part)):
            arguments.require()
        return list(models), observation
    for model in models:
        if timeline.times is not None and not isinstance(model, Timed):
            raise InputError(
                f"the model {name_of(model)} makes steps of one length, so it takes no times: "
                "put the readings on its steps, or give it on_timeline(timeline)"
            )
    if timeline.inputs is not None and not any(map(_may_take_inputs, parts)):
        raise InputError(
            "inputs are given, and neither the model nor the observation takes them: name an "
            "argument `u` in a function, or give a class on_timeline(timeline)"
        )
    own = getattr(observation, "model", models[0])
    distinct = {id(model): model for model in (*models, own)}
    placed = {key: _placed(model, timeline) for key, model in distinct.items()}
    sensors = copy.copy(observation)
    sensors.model = placed[id(own)]
    return [placed[id(model)] for model in models], _placed(sensors, timeline)


def _placed(part: Part, timeline: Timeline) -> Part:
    return part.on_timeline(timeline) if isinstance(part, Timed) else part


def _may_take_inputs(part: object) -> bool:
    if arguments := arguments_of(part):
        return any("u" in each.named for each in arguments)
    return isinstance(part, Timed)
