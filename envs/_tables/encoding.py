"""Turn a frame's features into contexts, and its labels into arms."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from seqproj._columns.column import Column
from seqproj._columns.features import Feature, holds_text, read_features, roles_of
from seqproj._columns.text import position_of, tidy
from seqproj._columns.vectors import contexts_of
from seqproj._support.arrays import Floats
from seqproj._support.checks import short_repr
from seqproj.envs._tables.labels import playable, read_arms
from seqproj.envs._tables.options import Options
from seqproj.envs._tables.report import Reading


class Table(NamedTuple):
    contexts: Floats  # (rows, features)
    answers: NDArray[np.intp]  # each row's right arm
    labels: tuple[Hashable, ...]  # each arm's label
    reading: Reading
    texts: dict[str, list[str]]  # the columns of free text, if the options keep them


def encode(frame: pd.DataFrame, options: Options, *, commas_delimit: bool = True) -> Table:
    """Encode a frame whose index says where the user finds each row."""
    names = list(frame.columns)
    label = position_of("label", options.label, names)
    if len(names) == 1:
        raise ValueError(f"data must have a column besides the label {short_repr(options.label)}, got none")
    forced = roles_of([("label", options.label), *options.forced()], names)
    frame, notices = playable(frame, label)
    columns = {position: column for position, (_, column) in enumerate(frame.items())}
    arms = read_arms(columns.pop(label))
    found = read_features(columns, forced, options.decimal, commas_delimit)
    texts = {}
    for position, column in columns.items() if options.keep_text else ():
        if found[position].column.kind == "left out" and position not in forced and holds_text(column):
            name = found[position].column.name
            found[position] = Feature(Column(name, "text", note="as words, for the sparse agent alone"))
            texts[f"{position} {name}"] = column.fillna("").astype(str).tolist()
    found[label] = Feature(Column(tidy(str(names[label])), "label", note=f"{len(arms.labels)} arms"))
    features = [found[position] for position in range(len(names))]
    notices += arms.notices + [feature.notice for feature in features if feature.notice]
    reading = Reading(len(frame), tuple(feature.column for feature in features), tuple(notices))
    return Table(contexts_of(features, len(frame)), arms.answers, arms.labels, reading, texts)
