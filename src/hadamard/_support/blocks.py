"""Cutting a matrix into blocks of rows, so that temporaries stay small."""

BLOCK_ENTRIES = 1 << 18


def row_blocks(shape: tuple[int, ...]) -> list[slice]:
    height = max(1, BLOCK_ENTRIES // max(1, shape[1]))
    return [slice(top, top + height) for top in range(0, shape[0], height)]
