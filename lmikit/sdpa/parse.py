"""The grammar of a sparse SDPA file: sizes, objective, then one matrix entry a line."""

from array import array
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lmikit.arrays import Array, Indices
from lmikit.limits import require_memory
from lmikit.sdpa.lines import Line, is_number, lines_of

# What a `Problem` and its standard form take, in bytes.
_PER_UNKNOWN, _PER_BLOCK, _PER_CELL, _PER_ENTRY = 200.0, 5000.0, 64.0, 400.0
_INDEX_NAMES = ("the matrix number", "the block number", "the row", "the column")


@dataclass(frozen=True, eq=False)
class SdpaData:
    """Minimize `cost`·x such that Σ xₖ Fₖ − F₀ ⪰ 0. A negative size marks a diagonal block.

    Each row of `places` is (block, k, row, column), sorted, with row ≤ column. Blocks, rows and
    columns count from 0.
    """

    name: str
    cost: Array
    sizes: tuple[int, ...]
    places: Indices
    values: Array


def parse_sdpa(path: Path) -> SdpaData:
    """The numbers in a file, in memory proportional to its length."""
    with closing(lines_of(path)) as lines:
        unknowns = _count(lines, "the number of variables", _PER_UNKNOWN)
        blocks = _count(lines, "the number of blocks", _PER_BLOCK)
        sizes, cells = [], 0
        for line, word in _numbers(lines, blocks, "the block sizes"):
            if not (size := line.whole(word, "a block size")):
                raise line.error("a block size cannot be 0")
            sizes.append(size)
            cells += size * size if size > 0 else -size
            require_memory(_PER_CELL * cells, f"{line.place}: the blocks up to size {size}")
        cost = [
            line.real(word, "a cost") for line, word in _numbers(lines, unknowns, "the objective")
        ]
        places, values = _entries(lines, unknowns, sizes)
    name = path.name.removesuffix(".dat-s")
    return SdpaData(name, np.array(cost), tuple(sizes), places, values)


def _count(lines: Iterator[Line], what: str, bytes_each: float) -> int:
    [(line, word)] = _numbers(lines, 1, what)
    if (count := line.whole(word, what)) < 1:
        raise line.error(f"{what} must be at least 1, not {count}")
    require_memory(bytes_each * count, f"{line.place}: {what}, {count},")
    return count


def _numbers(lines: Iterator[Line], count: int, what: str) -> Iterator[tuple[Line, str]]:
    """`count` words from as many lines as it takes. Text may follow the last; a number may not."""
    missing = count
    while missing:
        line = next(lines)
        if not line.words:
            raise line.error(f"the file ends before the end of {what}")
        yield from ((line, word) for word in line.words[:missing])
        if len(line.words) > missing and is_number(line.words[missing]):
            found = count - missing + sum(map(is_number, line.words))
            raise line.error(
                f"{what} should have {count} value{'s' * (count > 1)}, "
                f"but has {found} by the end of this line"
            )
        missing -= min(missing, len(line.words))


def _entries(lines: Iterator[Line], unknowns: int, sizes: list[int]) -> tuple[Indices, Array]:
    indices, values = array("q"), array("d")
    while (line := next(lines)).words:
        if len(line.words) != 5:
            raise line.error(
                "an entry of the sparse format has five fields (matrix, block, row, column, "
                f"value), not {len(line.words)}"
            )
        k, block, row, column = map(line.whole, line.words, _INDEX_NAMES)
        if not 0 <= k <= unknowns:
            raise line.error(f"there is no matrix {k}; they run from 0 to {unknowns}")
        if not 1 <= block <= len(sizes):
            raise line.error(f"there is no block {block}; they run from 1 to {len(sizes)}")
        size = sizes[block - 1]
        if not (1 <= row <= abs(size) and 1 <= column <= abs(size)):
            raise line.error(f"({row}, {column}) is outside block {block}, of order {abs(size)}")
        if size < 0 and row != column:
            raise line.error(f"({row}, {column}) is off the diagonal of diagonal block {block}")
        values.append(line.real(line.words[4], "the value"))
        indices.extend((block - 1, k, row - 1, column - 1, line.number))
        if len(values) % 1024 == 0:
            require_memory(_PER_ENTRY * len(values), f"{line.place}: the entries so far")
    if not values:
        raise line.error("the file ends before the first matrix entry")
    return _upper_triangle(line.path, np.array(indices, np.intp).reshape(-1, 5), np.array(values))


def _upper_triangle(path: Path, table: Indices, values: Array) -> tuple[Indices, Array]:
    """Each entry once. One may come with its mirror image, if the two agree."""
    block, k, row, column, numbers = table.T
    keys = np.column_stack([block, k, np.minimum(row, column), np.maximum(row, column)])
    mirrored = row > column
    order = np.lexsort((mirrored, *keys.T[::-1]))
    keys, mirrored, values, numbers = keys[order], mirrored[order], values[order], numbers[order]
    again = (keys[1:] == keys[:-1]).all(axis=1)
    # Some programs add repeated entries and others keep the last, so neither reading is safe.
    repeated = again & (mirrored[1:] == mirrored[:-1])
    for faults, message in (
        (repeated, "this entry is already on line {}"),
        (again & (values[1:] != values[:-1]), "this entry differs from its mirror on line {}"),
    ):
        if faults.any():
            at = int(faults.argmax())
            first, second = sorted(numbers[at : at + 2].tolist())
            raise Line(path, second, []).error(message.format(first))
    kept = np.append(True, ~again) & (values != 0)
    return keys[kept], values[kept]
