"""`Layout`: how one zarr v3 array is cut into chunks, and how a chunk is encoded.

Chunks go straight through the codecs, since a wide study has tens of thousands, and an array
object would cost each ten times as much. The tests read what is written with zarr itself.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numcodecs import CRC32C, Blosc, VLenUTF8

from scanlab.arrays import Array

_BLOSC, _CHECKSUM = Blosc("zstd", clevel=1, shuffle=Blosc.SHUFFLE), CRC32C(location="end")
_LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}


class Layout(NamedTuple):
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: str
    chunk: tuple[int, ...]  # its lengths along the first dimensions; it spans the others
    fill: float | str = 0

    @property
    def chunk_shape(self) -> tuple[int, ...]:
        return tuple(max(length, 1) for length in (*self.chunk, *self.shape[len(self.chunk) :]))

    @property
    def _type(self) -> np.dtype[Any]:
        return (
            np.dtype(object) if self.dtype == "string" else np.dtype(self.dtype).newbyteorder("<")
        )

    def file(self, index: tuple[int, ...]) -> str:
        return ".".join(["c", *map(str, index), *"0" * (len(self.shape) - len(index))])

    def metadata(self, attributes: Mapping[str, Any]) -> dict[str, Any]:
        text = self.dtype == "string"
        blosc = {"cname": "zstd", "clevel": 1, "shuffle": "shuffle", "blocksize": 0}
        blosc["typesize"] = 1 if text else self._type.itemsize
        encoding = {"name": "vlen-utf8", "configuration": {}} if text else _LITTLE_ENDIAN
        grid = {"chunk_shape": list(self.chunk_shape)}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "dimension_names": list(self.dimensions),
            "data_type": self.dtype,
            "fill_value": "NaN" if self.fill != self.fill else self.fill,
            "chunk_grid": {"name": "regular", "configuration": grid},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            # The checksum comes last, so damaged bytes never reach the decompressor.
            "codecs": [encoding, {"name": "blosc", "configuration": blosc}, {"name": "crc32c"}],
            "attributes": dict(attributes),
        }

    def blank(self) -> Array:
        return np.full(self.chunk_shape, self.fill, self._type)

    def encoded(self, values: Array) -> bytes:
        whole = np.ascontiguousarray(values, self._type).reshape(math.prod(self.chunk_shape))
        plain = VLenUTF8().encode(whole) if self.dtype == "string" else whole
        return bytes(_CHECKSUM.encode(_BLOSC.encode(plain)))

    def decoded(self, content: bytes) -> Array:
        """Raises `ValueError` or `RuntimeError` if it is not a chunk of this layout."""
        plain = _BLOSC.decode(_CHECKSUM.decode(content))
        if self.dtype == "string":
            return np.asarray(VLenUTF8().decode(plain)).reshape(self.chunk_shape)
        return np.frombuffer(bytearray(plain), self._type).reshape(self.chunk_shape)
