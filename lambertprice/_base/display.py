"""Results as tables: a DataFrame on request, and a notebook's display, which needs no pandas."""

from __future__ import annotations

import dataclasses
import html
import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from lambertprice._base.extras import require
from lambertprice._base.labels import axis_labels, index_of

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 20  # that a notebook shows


def _cell(value: object) -> str:
    text = f"{value:,.6g}" if isinstance(value, float | np.floating) else str(value)
    return html.escape("".join(character if character.isprintable() else "\ufffd" for character in text))


class Tabular:
    """A result whose figures have one shape, so that each element is a row of a table."""

    def _table(self) -> dict[str, Any]:
        """The columns by name. By default, the fields of a dataclass."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]

    def _laid_out(self) -> tuple[dict[str, Any], list[Any]]:
        """The columns as arrays of one shape, and the labels of each axis of that shape."""
        table = self._table()
        columns = dict(zip(table, np.broadcast_arrays(*map(np.asarray, table.values())), strict=True))
        shape = next(iter(columns.values())).shape
        whole = (index_of(value) for value in table.values() if np.shape(value) == shape)
        index = next((each for each in whole if each is not None), None)
        axes = [axis_labels(index, axis) for axis in range(-len(shape), 0)]
        return columns, [range(length) if axis is None else axis for axis, length in zip(axes, shape, strict=True)]

    def to_frame(self) -> pd.DataFrame:
        """A column for each figure and a row for each element, under the labels that came in. Needs pandas."""
        pandas = require("pandas", "history")
        columns, axes = self._laid_out()
        index = pandas.MultiIndex.from_product(axes) if len(axes) > 1 else axes[0] if axes else None
        frame: pd.DataFrame = pandas.DataFrame(
            {name: column.flatten() for name, column in columns.items()}, index=index
        )
        return frame

    def _repr_html_(self) -> str:
        columns, axes = self._laid_out()
        if not axes:
            rows = [f"<th>{_cell(name)}</th><td>{_cell(column[()])}</td>" for name, column in columns.items()]
        else:
            rows = ["<th></th>" + "".join(f"<th>{_cell(name)}</th>" for name in columns)]
            for at, labels in zip(range(_MOST_ROWS), itertools.product(*axes), strict=False):
                cells = "".join(f"<td>{_cell(column.flat[at])}</td>" for column in columns.values())
                rows.append(f"<th>{', '.join(map(_cell, labels))}</th>{cells}")
            if (more := math.prod(map(len, axes)) - _MOST_ROWS) > 0:
                rows.append(f'<td colspan="{len(columns) + 1}">and {more:,} more rows: see to_frame()</td>')
        body = "".join(f"<tr>{row}</tr>" for row in rows)
        return f"<table><caption>{type(self).__name__}</caption>{body}</table>"


def by_asset_columns(name: str, values: Any) -> dict[str, Any]:
    """A column for each traded asset, from a figure whose last axis counts them."""
    array = np.asarray(values)
    assets = axis_labels(index_of(values), -1)
    return {
        f"{name}[{asset}]": array[..., at]
        for at, asset in enumerate(range(array.shape[-1]) if assets is None else assets)
    }
