"""A study's dimension as an axis of the sweep engine."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxchatter.study._choices import CHOICES, DIRECTION, as_written
from jaxchatter.study._description import Description, Dimension
from jaxchatter.study._parameter import dataset_name
from jaxchatter.sweep import Axis, Coordinate


class StudyAxis(Axis):
    """The function gets the direction as a number, and the result shows it as a word."""

    @property
    def coordinates(self) -> tuple[Coordinate, ...]:
        inputs = dict(self.inputs)
        if DIRECTION in inputs:
            inputs[DIRECTION] = replace(inputs[DIRECTION], values=as_written(DIRECTION, inputs[DIRECTION].values))
        return (*inputs.values(), *self.labels)


def path_attrs(description: Description, path: str) -> dict[str, Any]:
    if path in CHOICES:
        return {"units": "1", "long_name": CHOICES[path], "parameter": path}
    parameter = description.parameters[path]
    return {"units": parameter.unit, "long_name": parameter.long_name, "parameter": path}


def axis_of(description: Description, dimension: Dimension) -> StudyAxis:
    inputs = {
        path: Coordinate(
            dataset_name(path), each.astype(int) if path in CHOICES else each, path_attrs(description, path)
        )
        for path, each in dimension.values.items()
    }
    return StudyAxis(dimension.name, inputs, [Coordinate(*label) for label in dimension.labels])


def with_values(axis: Axis, values: Mapping[str, np.ndarray]) -> StudyAxis:
    """The same axis with other numbers for its inputs, by path, and with no labels."""
    return StudyAxis(axis.name, {path: replace(each, values=values[path]) for path, each in axis.inputs.items()})
