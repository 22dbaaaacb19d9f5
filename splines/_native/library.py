"""Where the compiled library lies, and loading it. The build reads this file too."""

import ctypes
import sys
import zlib
from pathlib import Path

FOLDER = Path(__file__).parent
LIBRARY = FOLDER / {"win32": "splines.dll", "darwin": "libsplines.dylib"}.get(
    sys.platform, "libsplines.so"
)


def source_digest(folder: Path) -> int | None:
    """A checksum of the C sources, or None where there are none, as in an installed wheel."""
    sources = [path.read_bytes() for path in sorted(folder.glob("[a-z]*.[ch]"))]
    return zlib.crc32(b"".join(sources)) if sources else None


def load(path: Path) -> ctypes.CDLL:
    """Open the library. In a checkout, refuse one that was built from other sources."""
    remedy = "Build it by installing the project: run `pip install -e .` in the checkout."
    try:
        library = ctypes.CDLL(str(path))
    except OSError as error:
        message = f"The compiled part of splines cannot be loaded ({error}). {remedy}"
        raise ImportError(message) from error
    library.splines_source_digest.restype = ctypes.c_uint32
    if source_digest(path.parent) not in (None, library.splines_source_digest()):
        raise ImportError(f"The C sources have changed since {path} was built. {remedy}")
    return library
