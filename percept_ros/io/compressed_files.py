"""Reads a file that may be compressed with gzip or bzip2, and unpacks it on a second thread."""

import bz2
import gzip
import io
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, BinaryIO

# The most bytes that are unpacked at once. It holds a whole bzip2 block of 900 kB, which unpacks
# several times slower in small pieces, because other work then evicts its tables from the cache.
_BLOCK_BYTES = 1 << 20
# The bytes of bzip2 data that are read at once. It is less than a packed block of laser data, so
# that a damaged block costs little of the data before it.
_READ_BYTES = 1 << 16
# A design limit that keeps a corrupt file from exhausting time. Sensor data compresses far less.
_MAX_COMPRESSION_RATIO = 2000
# Added to the compressed bytes read so far, so that the ratio is not judged on a small sample.
_COMPRESSION_ALLOWANCE_BYTES = 50_000


def unpacked(file: io.BufferedReader) -> BinaryIO:
    """The content of `file`: itself, unless it is compressed. Close the result before `file`.

    Reading raises EOFError, OSError or zlib.error at damaged data.
    """
    magic = file.peek(3)[:3]
    if magic[:2] == b"\x1f\x8b":
        # Unlike `read`, `read1` does not lose the data before a damaged part.
        blocks = iter(partial(gzip.GzipFile(fileobj=file).read1, _BLOCK_BYTES), b"")
        return io.BufferedReader(_ReadAhead(blocks, file))
    if magic == b"BZh":
        return io.BufferedReader(_ReadAhead(_bzip2_blocks(file), file))
    return file


def _bzip2_blocks(file: BinaryIO) -> Iterator[bytes]:
    """Yields the unpacked content of a file of one or more bzip2 streams, in non-empty blocks.

    `bz2.BZ2File` would read 8 kB at a time, and wait for Python's global lock after each.
    """
    data = file.read(_READ_BYTES)
    while data and b"BZh".startswith(data[:3]):  # Anything else after a stream is ignored.
        decompressor = bz2.BZ2Decompressor()
        while not decompressor.eof:
            if not data and decompressor.needs_input and not (data := file.read(_READ_BYTES)):
                raise EOFError("the compressed data ends before its end marker")
            if block := decompressor.decompress(data, _BLOCK_BYTES):
                yield block
            data = b""
        data = decompressor.unused_data or file.read(_READ_BYTES)


class _ReadAhead(io.RawIOBase):
    """A stream of the `blocks` that `file` unpacks to. A thread stays one block ahead."""

    def __init__(self, blocks: Iterator[bytes], file: BinaryIO) -> None:
        self._blocks, self._file = blocks, file
        self._unpacked_bytes = 0
        self._block = memoryview(b"")  # What the caller has yet to read of the current block.
        self._thread = ThreadPoolExecutor(max_workers=1)
        self._next_block = self._thread.submit(self._unpack_block)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._block:
            self._block = memoryview(self._next_block.result())
            self._next_block = self._thread.submit(self._unpack_block)
        count = min(len(buffer), len(self._block))
        buffer[:count], self._block = self._block[:count], self._block[count:]
        return count

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
        super().close()

    def _unpack_block(self) -> bytes:
        block = next(self._blocks, b"")
        self._unpacked_bytes += len(block)
        compressed_bytes = self._file.tell() + _COMPRESSION_ALLOWANCE_BYTES
        if self._unpacked_bytes > _MAX_COMPRESSION_RATIO * compressed_bytes:
            raise OSError(
                f"it unpacks to over {_MAX_COMPRESSION_RATIO} times its size, which is the limit"
            )
        return block
