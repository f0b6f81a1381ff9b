"""Reads a copy by instrument, which `instrument_copies` made, and says which columns it has.

To save disk, a copy has only the columns that replay and figures read, and both of its sections are
compressed by zstd.
"""

from app.database.compression import decompress
from app.orderbook.blocks.format import MAIN_PATHS, Block, Codes
from app.rules.fields import rts24

_ALSO_COPIED = (
    *("/OrdrIdData/DtOfRct", "/OrdrData/TradgCpcty", "/OrdrData/LqdtyPrvsnActvty"),
    *("/OrdrData/OrdrClssfctn/", "/OrdrData/OrdrPrics/PggdPric/"),
    *("/OrdrData/InstrData/PssvOnlyInd", "/OrdrData/TxData/PssvOrAggrssvInd", "/AuctnData/"),
)
COPIED_PATHS = frozenset(
    path for path in rts24.EVENT.nodes if path.startswith((*MAIN_PATHS, *_ALSO_COPIED))
)


class CopiedBlock(Block):
    """A row of `instrument_blocks`. It refuses to read a column that copies leave out."""

    def __init__(self, size: int, main: bytes, rest: bytes | None = None) -> None:
        super().__init__(size, decompress(main), rest)

    def coded(self, path: str) -> tuple[bytes, Codes] | None:
        assert path in COPIED_PATHS, f"copies lack the column {path}"
        return super().coded(path)
