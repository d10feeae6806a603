"""Tar and zip files, which SigMF's archives are. They are read in place: nothing is unpacked to disk."""

import functools
import re
import struct
import tarfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from rpnc.errors import InputError
from rpnc.host.spool import replacing
from rpnc.radio.formats.iq.source import MAX_METADATA_BYTES, Source, reading

_ZIP_MAGIC = b"PK\3\4"
MAGIC = re.compile(_ZIP_MAGIC + rb"|.{257}ustar", re.DOTALL)  # a tar's lies within its first header
MAGIC_BYTES = 262
_MAX_MEMBERS = 10_000
_MACOS_EXTRAS = ("._", ".DS_Store")  # how the names begin of the files that macOS adds
# What tarfile and zipfile raise beside their own errors, for damage, passwords and unknown methods.
_DAMAGE = (ValueError, RuntimeError, OverflowError, IndexError, struct.error)


def _files(bundle: zipfile.ZipFile | tarfile.TarFile) -> Iterator[tuple[str, Any]]:
    """Each file's name and member, without the folders."""
    if isinstance(bundle, zipfile.ZipFile):
        return ((item.filename, item) for item in bundle.infolist() if not item.is_dir())
    return ((item.name, item) for item in bundle if item.isfile())


class Archive:
    """Its list of files, and the text of the SigMF metadata among them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.members: dict[str, Any] = {}
        self.metadata: dict[str, bytes] = {}
        with ExitStack() as stack, reading(path, *_DAMAGE):
            bundle = self._open(stack)
            for name, member in _files(bundle):
                if not Path(name).name.startswith(_MACOS_EXTRAS):
                    self._add(bundle, name, member, stack)

    def _add(self, bundle: Any, name: str, member: Any, stack: ExitStack) -> None:
        self.members[name] = member
        if name.lower().endswith(".sigmf-meta"):
            self.metadata[name] = self._source(bundle, name, stack).read_metadata()
            if sum(map(len, self.metadata.values())) > MAX_METADATA_BYTES:
                raise InputError(f"{self.path} holds too much metadata; unpack it and name one recording")
        if len(self.members) > _MAX_MEMBERS:
            raise InputError(f"{self.path} holds over {_MAX_MEMBERS} files; unpack it and name one")

    def _open(self, stack: ExitStack) -> zipfile.ZipFile | tarfile.TarFile:
        with self.path.open("rb") as file:
            zipped = file.read(len(_ZIP_MAGIC)) == _ZIP_MAGIC
        try:
            if zipped:
                return stack.enter_context(zipfile.ZipFile(self.path))
            return stack.enter_context(tarfile.open(self.path))
        except tarfile.ReadError:  # whose text has a line for each kind of compression
            raise InputError(f"cannot read {self.path}: it is no tar or zip archive, or is damaged") from None

    def _source(self, bundle: Any, name: str, stack: ExitStack) -> Source:
        member = self.members[name]
        label = f"{name} in {self.path}"
        if isinstance(member, zipfile.ZipInfo):
            return Source(label, stack.enter_context(bundle.open(member)), member.file_size)
        return Source(label, stack.enter_context(bundle.extractfile(member)), member.size)

    def open(self, name: str, stack: ExitStack) -> Source:
        with reading(self.path, *_DAMAGE):
            return self._source(self._open(stack), name, stack).unpacked()


@functools.lru_cache(maxsize=1)
def _listed(path: Path, identity: tuple[int, ...]) -> Archive:
    """`identity` is only the cache's key."""
    return Archive(path)


def list_archive(path: Path) -> Archive:
    """Listing a compressed tar means unpacking all of it, so the last list is kept until its file changes."""
    about = path.stat()
    return _listed(path, (about.st_dev, about.st_ino, about.st_size, about.st_mtime_ns, about.st_ctime_ns))


def pack(path: Path, files: Sequence[Path], stem: str) -> None:
    """Move a SigMF pair into an archive, as stem/stem.sigmf-*. The pair stays until the archive is whole."""
    names = {file: f"{stem}/{stem}{file.suffix}" for file in files}
    compression = path.suffix.lower().removeprefix(".sigmf").lstrip(".")
    with replacing(path) as draft:
        if compression == "zip":
            with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as bundle:
                for file, name in names.items():
                    bundle.write(file, name)
        else:
            with tarfile.open(draft, f"w:{compression}", format=tarfile.PAX_FORMAT) as tar:  # type: ignore[call-overload]
                for file, name in names.items():
                    tar.add(file, name)
    for file in files:
        file.unlink()
