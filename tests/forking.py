"""Running part of a test in a forked child."""

import contextlib
import multiprocessing
import warnings

_HANG_S = 60


@contextlib.contextmanager
def forked(target):
    """A child that is killed at the end, if it still runs."""
    child = multiprocessing.get_context("fork").Process(target=target)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # Python 3.12 warns of a fork beside threads
        child.start()
    try:
        yield child
    finally:
        child.kill()
        child.join()


def in_child(action):
    """What `action` returns or raises in a child, which then exits by itself."""
    reader, writer = multiprocessing.Pipe(duplex=False)

    def run():
        try:
            writer.send(action())
        except Exception as error:
            writer.send(error)

    with reader, writer, forked(run) as child:
        child.join(_HANG_S)
        assert child.exitcode == 0, "the child hung or crashed"
        result = reader.recv()
    if isinstance(result, Exception):
        raise result
    return result
