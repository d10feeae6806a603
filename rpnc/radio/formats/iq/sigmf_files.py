"""Finding a SigMF recording's two files: side by side, in an archive, or through a collection."""

import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from rpnc.errors import InputError
from rpnc.host.compression import plain_name
from rpnc.radio.formats.iq.archive import Archive
from rpnc.radio.formats.iq.samples import Request
from rpnc.radio.formats.iq.sigmf_meta import Metadata, base_name, parse_json
from rpnc.radio.formats.iq.source import Source, find_beside, open_source

META = ".sigmf-meta"
DATA = ".sigmf-data"
COLLECTION = ".sigmf-collection"


class Recording(NamedTuple):
    metadata: Metadata
    open_dataset: Callable[[ExitStack], Source]
    request: Request  # what is left of it, once the recording is chosen


def sigmf_pair(path: Path) -> tuple[Path, Path]:
    """The metadata's and the samples' paths."""
    stem = path.with_suffix("") if path.suffix.lower().startswith(".sigmf") else path
    return Path(f"{stem}{META}"), Path(f"{stem}{DATA}")


def _read_text(path: Path) -> bytes:
    with ExitStack() as stack:
        return open_source(path, stack).read_metadata()


def _from_metadata(path: Path, request: Request, given_data: Path | None = None) -> Recording:
    metadata = Metadata(str(path), _read_text(path))
    usual = plain_name(path).stem + DATA
    stated = metadata.dataset or usual

    def open_dataset(stack: ExitStack) -> Source:
        data = given_data or find_beside(path, stated)
        if not data and metadata.dataset.lower().endswith(DATA):  # the pair was renamed
            data = find_beside(path, usual)
        if not data and metadata.only_metadata:
            raise InputError(f"{path} is only metadata: it was published without its samples")
        return open_source(data or path.parent / stated, stack)

    return Recording(metadata, open_dataset, request)


def _choose(name: Path, labels: list[str], request: Request) -> tuple[int, Request]:
    """The stream's number chooses among recordings if there are several, and otherwise among channels."""
    if len(labels) == 1:
        return 0, request
    return request.choose(name, "recordings", labels), request._replace(stream=None)


def _stream_name(stream: Any) -> str:
    """A stream is an object, or in early versions a pair of its name and its hash."""
    return base_name(stream["name"] if isinstance(stream, dict) else stream[0])


def _from_collection(path: Path, request: Request) -> Recording:
    streams = parse_json(str(path), _read_text(path), "collection")["collection"].get("core:streams")
    try:
        names = [_stream_name(stream) for stream in streams]
    except (TypeError, LookupError):
        names = []
    if not names:
        raise InputError(f"{path} is a SigMF collection that names no recordings")
    place, request = _choose(path, names, request)
    meta = find_beside(path, names[place].removesuffix(META) + META)
    if not meta:
        raise InputError(f"{path} names the recording {names[place]!r:.80}, which is not beside it")
    return _from_metadata(meta, request)


def by_name(path: Path, request: Request) -> Recording | None:
    """For either file of a pair, for a collection, or for a pair's name without its suffix."""
    plain = plain_name(path)
    suffix = plain.suffix.lower()
    if suffix == COLLECTION:
        return _from_collection(path, request)
    if suffix == META:
        return _from_metadata(path, request)
    if suffix == DATA:
        meta = find_beside(path, plain.stem + META) or plain.with_suffix(META)
        try:
            return _from_metadata(meta, request, given_data=path)
        except InputError:
            if request.number:  # with which the samples can be read as raw
                return None
            raise
    is_no_file = os.path.isdir(path) or not os.path.exists(path)
    if is_no_file and (beside := find_beside(path, path.name + META)):
        return _from_metadata(beside, request)
    return None


def describing(path: Path, request: Request) -> Recording | None:
    """For a file of another name, if metadata beside it has it as its dataset."""
    plain = plain_name(path)
    for stem in (plain.stem, plain.name):
        if meta := find_beside(path, stem + META):
            with suppress(InputError):  # broken metadata may well be another file's
                recording = _from_metadata(meta, request, given_data=path)
                if recording.metadata.dataset.lower() in (plain.name.lower(), path.name.lower()):
                    return recording
    return None


def in_archive(archive: Archive, request: Request) -> Recording | None:
    names = sorted(archive.metadata)
    if not names:
        return None
    place, request = _choose(archive.path, names, request)
    meta = PurePosixPath(names[place])
    metadata = Metadata(f"{meta} in {archive.path}", archive.metadata[names[place]])
    member = _dataset_member(archive, meta, metadata)
    return Recording(metadata, lambda stack: archive.open(member, stack), request)


def _dataset_member(archive: Archive, meta: PurePosixPath, metadata: Metadata) -> str:
    """The file that the metadata names, or else its namesake. A lone recording's samples may have any stem."""
    present = {str(PurePosixPath(name)).lower(): name for name in archive.members}
    for name in (metadata.dataset, meta.stem + DATA):
        wanted = str(meta.parent / name).lower()
        if wanted in present:
            return present[wanted]
    if len(archive.metadata) == 1:
        for name in archive.members:
            if name.lower().endswith(DATA):
                return name
    raise InputError(f"{archive.path} holds {meta}, but not its samples")
