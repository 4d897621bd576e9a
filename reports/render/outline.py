"""Walks a document's blocks in reading order."""

from collections.abc import Iterable, Iterator

from hopdrift._reports.document import Block, Section


def walk(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in blocks:
        yield block
        if isinstance(block, Section):
            yield from walk(block.blocks)
