"""Walks a document's blocks in reading order."""

from collections.abc import Iterable, Iterator

from ..document import Block, Section


def walk(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        yield block
        if isinstance(block, Section):
            yield from walk(block.blocks)
