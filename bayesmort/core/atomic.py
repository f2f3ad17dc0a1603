"""Files that appear whole or not at all."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayesmort.core import interrupts
from bayesmort.errors import StorageError

_UNFINISHED = ".unfinished-"


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once the block has ended well."""
    target = Path(path).expanduser()
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with interrupts.at_the_latest(also_at_once=True):
                yield draft
            with draft.open("r+b") as written:
                os.fsync(written.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise StorageError(
            f"Cannot write {target}: {error.strerror or error}. Choose another place."
        ) from error


@contextmanager
def together(folder: Path, *optional: str) -> Iterator[Path]:
    """Yield a temporary folder whose files replace those in `folder` once all are written.

    The old files go first, so that even a kill never leaves two runs' results side by side.
    `optional` names files that an earlier run may have written although this one does not.
    """
    for leftover in folder.glob(f"{_UNFINISHED}*"):
        shutil.rmtree(leftover, ignore_errors=True)
    draft = folder / f"{_UNFINISHED}{uuid.uuid4().hex[:8]}"
    mark = draft / ".begun"
    try:
        draft.mkdir(parents=True)
        mark.touch()
        yield draft
        if not mark.exists():
            raise StorageError(f"Another run is writing to {folder}. Give each its own folder.")
        names = [path.name for path in draft.iterdir() if path != mark]
        with interrupts.at_the_latest(also_at_once=False):
            for name in {*names, *optional}:
                for old in [folder / name, *folder.glob(f".{name}.*.part")]:
                    old.unlink(missing_ok=True)
            for name in names:
                (draft / name).replace(folder / name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
