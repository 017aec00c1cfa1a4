"""What every array format is read into: a tree whose arrays are not loaded yet.

A dict is a struct or a group, a list is a cell array or a struct array, and None is anything that cfml has no use for.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np


class Array(NamedTuple):
    shape: tuple[int, ...]
    """As its author saw it."""
    load: Callable[[], np.ndarray]
    logical: bool = False
    stacked: bool = False
    """Whether its first axis runs over cells or structs."""


Tree: TypeAlias = "dict[str, Tree] | list[Tree] | Array | str | None"


def loaded(values: np.ndarray) -> Array:
    """SciPy gives a struct's logical field as bytes."""
    is_logical = values.dtype.kind == "b" or (values.dtype == np.uint8 and values.max(initial=0) < 2)
    return Array(values.shape, lambda: values, is_logical)


def cell_array(cells: list[Tree], shape: tuple[int, ...]) -> Tree:
    """Its cells come in column order. If each is one number, it is a matrix."""
    numbers = [cell for cell in cells if isinstance(cell, Array) and np.prod(cell.shape) == 1]
    if len(numbers) < max(len(cells), 1):
        return cells
    return Array(shape, lambda: np.reshape([cell.load().item() for cell in numbers], shape, order="F"))


def tree_of(value: Any) -> Tree:
    """From Python's own containers, as JSON and PyTorch give them."""
    if isinstance(value, dict):
        return {str(key): tree_of(each) for key, each in value.items()}
    if hasattr(value, "detach"):
        value = value.detach().to_dense()
        return loaded((value.double() if value.is_floating_point() else value).numpy())
    if isinstance(value, list | tuple):
        with suppress(ValueError, TypeError, RuntimeError):
            if (array := np.array(value)).dtype.kind in "biuf":
                return loaded(array)
        return list(map(tree_of, value))
    return loaded(np.array(value)) if isinstance(value, int | float) else value if isinstance(value, str) else None


def leaves(tree: Tree, name: str = "") -> dict[str, Array | list[str]]:
    """The arrays and the lists of names, by their paths. Cells of one shape are stacked."""
    if isinstance(tree, Array):
        return {name: tree}
    if isinstance(tree, dict):
        parts = (leaves(value, f"{name}/{key}".lstrip("/")) for key, value in tree.items())
        return {key: leaf for part in parts for key, leaf in part.items()}
    if not isinstance(tree, list) or not tree:
        return {}
    if texts := [item for item in tree if isinstance(item, str)]:
        return {name: texts} if len(texts) == len(tree) else _apart(tree, name)
    if len(tree) == 1:
        return leaves(tree[0], name)
    if structs := [item for item in tree if isinstance(item, dict)]:
        fields: dict[str, Tree] = {key: [struct.get(key) for struct in structs] for key in structs[0]}
        return leaves(fields, name) if len(structs) == len(tree) else _apart(tree, name)
    arrays = [item for item in tree if isinstance(item, Array)]
    if len(arrays) < len(tree) or len({array.shape for array in arrays}) > 1:
        return _apart(tree, name)
    shape, logical = (len(arrays), *arrays[0].shape), arrays[0].logical
    return {name: Array(shape, lambda: np.stack([array.load() for array in arrays]), logical, stacked=True)}


def _apart(cells: list[Tree], name: str) -> dict[str, Array | list[str]]:
    return leaves({str(number): cell for number, cell in enumerate(cells, 1)}, name)
