"""IQ files as people save them. This module tells which format a file has; each format has a module of its own."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from rpnc.device_kinds.file import FileSettings
from rpnc.errors import InputError
from rpnc.host.compression import plain_name
from rpnc.radio.formats.iq import archive, gnuradio, npy, portapack, raw, sdriq, sigmf_files, wav
from rpnc.radio.formats.iq.file_names import hint_in_name, number_in_name, number_to_read
from rpnc.radio.formats.iq.iq_file import Hint, IqFile
from rpnc.radio.formats.iq.samples import RAW_FORMATS, Request
from rpnc.radio.formats.iq.source import STANDARD_INPUT, Source, find_beside, is_pipe, open_source, reading

_HEADED = ("wav", "npy", "sdriq")  # formats that state their own sample type
_HEAD_BYTES = archive.MAGIC_BYTES
_AUXI_WRAP_HZ = 1 << 32


def _parse(name: str, settings: FileSettings) -> tuple[Path, Request]:
    if not name:
        raise InputError("device: file: needs a path, or - for standard input")
    given = settings.file_format
    number = number_to_read(given) if given else None
    if given and not number and given.lower().lstrip(".") not in (*_HEADED, "sigmf"):
        raise InputError(f"unknown format {given!r}; give --format as {RAW_FORMATS}")
    return Path(os.path.expanduser(name)), Request(number, settings.file_stream)


def _find_recording(path: Path, request: Request) -> sigmf_files.Recording | None:
    """The SigMF recording that a path leads to. This reads nothing from a pipe of samples."""
    if path == STANDARD_INPUT:
        return None
    if recording := sigmf_files.by_name(path, request):
        return recording
    if is_pipe(path):
        return None
    with ExitStack() as stack:
        head = open_source(path, stack).peek(_HEAD_BYTES)
    if archive.MAGIC.match(head) or plain_name(path).suffix.lower() == ".sigmf":
        return sigmf_files.in_archive(archive.list_archive(path), request)
    return None if wav.MAGIC.match(head) else sigmf_files.describing(path, request)


def recorded_with(name: str, settings: FileSettings) -> tuple[str | None, str | None]:
    """The profile and the link that one of our own recordings names."""
    with reading(name):
        recording = _find_recording(*_parse(name, settings))
    return (recording.metadata.profile, recording.metadata.link) if recording else (None, None)


def open_iq(name: str, settings: FileSettings) -> IqFile:
    """`name` is a path, or - for standard input."""
    path, request = _parse(name, settings)
    with ExitStack() as stack, reading(name):
        if recording := _find_recording(path, request):
            file = recording.metadata.open(recording.open_dataset(stack), recording.request)
            file.hints.append(hint_in_name(recording.metadata.dataset or path.name))
        else:
            file = _open_file(path, request, stack)
        file.owner = stack.pop_all()
    return file


def _open_file(path: Path, request: Request, stack: ExitStack) -> IqFile:
    source = open_source(path, stack)
    head = source.peek(_HEAD_BYTES)
    if archive.MAGIC.match(head):
        if source.piped:
            raise InputError(f"{source.name} is an archive, which cannot be read from a pipe; name the file")
        return _open_member(archive.list_archive(path), request, stack)
    has_gnuradio_header = gnuradio.MAGIC.match(head) is not None
    if has_gnuradio_header and path.suffix.lower() == ".hdr":  # the user named the headers, not their samples
        return gnuradio.open_gnuradio(open_source(path.with_suffix(""), stack), source, request)
    headers = _detached_gnuradio_headers(path, stack)
    if headers and not has_gnuradio_header:
        return gnuradio.open_gnuradio(source, headers, request)
    file = _open_source(source, path, request, lambda: open_source(path, stack))
    text_name = portapack.text_name(path)
    if text_name and (text := find_beside(path, text_name)) and text.is_file():
        file.hints.insert(0, Hint(text.name, portapack.read_facts(open_source(text, stack))))
    return file


def _detached_gnuradio_headers(path: Path, stack: ExitStack) -> Source | None:
    if path == STANDARD_INPUT:
        return None
    beside = find_beside(path, plain_name(path).name + ".hdr")
    if not beside:
        return None
    headers = open_source(beside, stack)
    return headers if gnuradio.MAGIC.match(headers.peek(gnuradio.MAGIC_BYTES)) else None


def _open_member(bundle: archive.Archive, request: Request, stack: ExitStack) -> IqFile:
    """Of an archive without SigMF metadata, such as a zipped WAV file or NumPy's .npz."""
    names = list(bundle.members)
    if not names:
        raise InputError(f"{bundle.path} holds no files")
    texts = _portapack_texts(names)
    if request.stream is None and len(texts) == 1 and len(names) == 2:  # one capture and its text leave no choice
        (name,) = texts
    else:
        name = names[request.choose(bundle.path, "file(s)", names)]
    request = request._replace(stream=None)
    if not request.number and bundle.path.suffix.lower() == ".coco":  # URH gives the file inside a random name
        request = request._replace(number=number_in_name(bundle.path))
    file = _open_source(bundle.open(name, stack), Path(name), request, lambda: bundle.open(name, stack))
    if name in texts:
        file.hints.insert(0, Hint(texts[name], portapack.read_facts(bundle.open(texts[name], stack))))
    file.hints.append(hint_in_name(bundle.path.name)._replace(origin="the archive's name"))
    return file


def _portapack_texts(names: list[str]) -> dict[str, str]:
    """For each of an archive's files that is a PortaPack's capture, the text file beside it."""
    present = {str(Path(name)).lower(): name for name in names}
    texts = {}
    for name in names:
        if text_name := portapack.text_name(Path(name)):
            texts[name] = present.get(str(Path(name).with_name(text_name)).lower())
    return {name: text for name, text in texts.items() if text}


def _open_source(source: Source, path: Path, request: Request, reopen: Callable[[], Source]) -> IqFile:
    """A header decides the format, whatever the name says. A file without one is raw."""
    head = source.peek(_HEAD_BYTES)
    if wav.MAGIC.match(head):
        file = wav.open_wav(source, request)
    elif npy.MAGIC.match(head):
        file = npy.open_npy(source, request, reopen)
    elif gnuradio.MAGIC.match(head):
        file = gnuradio.open_gnuradio(source, source, request)
    elif sdriq.has_header(head):
        file = sdriq.open_sdriq(source, request)
    elif number := request.number or number_in_name(plain_name(path)):
        file = raw.open_raw(source, number, request)
    elif plain_name(path).suffix.lower() == sdriq.SUFFIX:  # with a header that fails its checksum
        file = sdriq.open_sdriq(source, request)
    else:
        raise _unknown_format(source, path)
    _hint_from_name(file, path)
    return file


def _hint_from_name(file: IqFile, path: Path) -> None:
    """A WAV file's auxi chunk is surer than its name, except for a centre that overflows the chunk's 32 bits."""
    named = hint_in_name(path.name)
    if named.facts.centre_hz is not None and named.facts.centre_hz >= _AUXI_WRAP_HZ:
        file.hints.insert(0, named)
    else:
        file.hints.append(named)


def _unknown_format(source: Source, path: Path) -> InputError:
    suffix = plain_name(path).suffix.lower().lstrip(".")
    if suffix in _HEADED:
        return InputError(f"{source.name} has no {suffix} header; if it is raw, name its sample type with --format")
    subject = source.name if source.piped else f"the name of {source.name}"
    return InputError(f"{subject} does not tell its sample type; give --format as {RAW_FORMATS}")
