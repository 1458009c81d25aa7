"""Replace a file all at once, or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from pathlib import Path

from wearout.data.errors import InputError


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Write beside `path`, flush to the disk, and only then take its name."""
    target = path.resolve()
    if not target.parent.is_dir() or target.is_dir():
        cause = "it is a folder" if target.is_dir() else "its folder does not exist"
        raise InputError(f"Cannot write {path}: {cause}.")
    partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
