"""A network in virtual time, with a wiretap at each station. The callers use the real sockets."""

import contextlib
import select

from rpnc.host.status import StatusServer
from rpnc.lab.sim import Simulation
from rpnc.radio.wiretap.server import Wiretap
from rpnc.settings import Settings


class TappedSimulation(Simulation):
    """The stations are named virtual-a, virtual-b and virtual-relay."""

    def __init__(self, **values):
        self.wiretaps = {}
        self._servers = contextlib.ExitStack()
        super().__init__(Settings().updated(values))

    def add(self, role, port=None, radio=None, link="down"):
        def describe():
            return station.status() | {"device": "air:virtual"}

        wiretap = self.wiretaps[role] = Wiretap(lambda: {"status": describe(), "history": []})
        station = super().add(role, port and wiretap.around(port), radio, link)
        wiretap.attach(station)
        self._servers.callback(StatusServer(f"virtual-{role}", describe, wiretap.handlers).close)
        step = station.step
        station.step = lambda: (step(), wiretap.after_step())
        return station

    def __enter__(self):
        assert self.start()
        return self

    def __exit__(self, *_):
        self._servers.close()

    def read_for(self, seconds, *readers):
        """Each reader's frames. They are read after each slot."""
        frames = [[] for _ in readers]
        for _ in range(round(seconds / self.grid.slot_s)):
            self.run(self.grid.slot_s)
            for reader, own in zip(readers, frames, strict=True):
                while select.select([reader.connection], [], [], 0)[0]:
                    own.append(reader.read())
        return frames
