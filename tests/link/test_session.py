"""Whatever has happened, two nodes with ARQ reach a session that works."""

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from rpnc import wire
from rpnc.layers import RPNC
from rpnc.layers.deferred import deferred
from rpnc.layers.hello import HELLO, HELLO_TYPE
from rpnc.layers.numbers import Numbers, is_wide, read_wide, write_narrow, write_wide
from tests.link.pair import Pair

RECOVERY_SLOTS = 200  # 2 s

sides = st.integers(0, 1)
near = st.integers(-3, 12) | st.integers(0, 255)
link_settings = st.fixed_dictionaries(
    {
        "arq": st.booleans(),
        "packing": st.booleans(),
        "window": st.sampled_from([128, 5, "paper"]),
        "peer_timeout_s": st.sampled_from([2, 30]),
    }
)


def assert_a_session_works(pair):
    """Both are up by the deadline and stay up, and from then on no frame is lost."""
    pair.loss, pair.frozen = [0.0, 0.0], [False, False]
    pair.run(RECOVERY_SLOTS)
    ended, first = [end.counts["sessions_ended"] for end in pair.ends], pair.offered
    assert [end.state for end in pair.ends] == ["up", "up"]
    pair.offering = [True, True]
    pair.run(100)
    assert [end.counts["sessions_ended"] for end in pair.ends] == ended
    for ledger, number in zip(pair.ledgers, first, strict=True):
        assert set(range(number, number + 5)) <= ledger.delivered


class Histories(RuleBasedStateMachine):
    """The forger hears the air, so it knows the nonces and the numbers in use."""

    pair = None
    wide = False

    @initialize(seed=st.integers(0, 99), frames=st.sampled_from([1, 3]), delay_slots=st.integers(1, 12))
    def start(self, seed, frames, delay_slots):
        self.pair = Pair(seed, 16 if self.wide else frames, sizes=(1514, 60, 700), wide=self.wide)
        self.pair.delay_slots, self.pair.forgeries = delay_slots, True
        self.nonces = [1, 2]
        self.wait(40)

    @rule(slots=st.integers(1, 30) | st.sampled_from([110, 320]))
    def wait(self, slots):
        for _ in range(slots):
            self.pair.run(1)
            for side, packet in enumerate(self.pair.last_sent):
                if packet is not None and not self.last_header(side).flags:
                    self.nonces[side] = HELLO.unpack_from(bytes(packet), wire.HEADER.size)[3]

    def last_header(self, side):
        return wire.parse_header(bytes(self.pair.last_sent[side] or wire.BEACON))

    @rule(side=sides, values=link_settings, slots=st.integers(0, 30))
    def restart(self, side, values, slots):
        if self.wide and values["window"] == 5:  # it would leave a slot's 16 frames waiting until CoDel dropped some
            values = values | {"window": 1024}
        self.pair.restart(side, **values)
        self.wait(slots)

    @rule(side=sides, loss=st.sampled_from([0.0, 0.3, 1.0]))
    def change_the_loss(self, side, loss):
        self.pair.loss[side] = loss

    @rule(side=sides, frozen=st.booleans())
    def freeze(self, side, frozen):
        self.pair.frozen[side] = frozen

    @rule(side=sides, offering=st.booleans())
    def change_the_load(self, side, offering):
        self.pair.offering[side] = offering

    def forge(self, side, data, **fields):
        self.pair.forge(side, deferred(RPNC, wire.build(data, **fields)))

    @rule(side=sides, seq=st.integers(0, 255))
    def forge_a_datagram(self, side, seq):
        self.forge(side, bytes(60), flags=wire.FLAG_S, seq=seq)

    @rule(side=sides, reply=st.booleans(), pace=st.integers(0, 255), as_peer=st.booleans(), echoes=st.booleans())
    def forge_a_hello(self, side, reply, pace, as_peer, echoes):
        nonce, echo = self.nonces[1 - side] if as_peer else 77, self.nonces[side] if echoes else 0
        self.forge(side, HELLO.pack(HELLO_TYPE, reply, pace, nonce, echo))

    @rule(
        side=sides,
        data=st.booleans(),
        seq=near,
        ack=near,
        sack=st.lists(st.tuples(near, st.integers(0, 9)), max_size=2),
    )
    def forge_a_session_frame(self, side, data, seq, ack, sack):
        last = self.last_header(1 - side)
        if is_wide(bytes(self.pair.last_sent[1 - side] or wire.BEACON)):
            last = read_wide(last)
        if self.wide:  # a block can only lie past the ACK
            sack = [(ack + abs(first), count) for first, count in sack]
        numbers = Numbers(last.seq + seq if data else 0, last.ack + ack, [(last.ack + first, n) for first, n in sack])
        fields = (write_wide if self.wide else write_narrow)(numbers)._asdict()
        if data:
            self.forge(side, bytes(60), flags=wire.FLAG_S | wire.FLAG_A, **fields)
        else:
            self.forge(side, b"", flags=wire.FLAG_A, **fields)

    def teardown(self):
        if self.pair:
            for side, end in enumerate(self.pair.ends):
                if not end.settings.arq:
                    self.pair.restart(side)
            assert_a_session_works(self.pair)


TestHistories = Histories.TestCase
TestHistories.settings = settings(max_examples=20, stateful_step_count=25)


@pytest.mark.long
class TestManyHistories(TestHistories):
    settings = settings(max_examples=80, stateful_step_count=25)


class WideHistories(Histories):
    wide = True


TestWideHistories = WideHistories.TestCase
TestWideHistories.settings = settings(max_examples=3, stateful_step_count=20)


@pytest.mark.parametrize("frames", [1, 3])
@pytest.mark.parametrize("slots", [100, 111, 122])
def test_a_node_that_is_restarted_with_arq_under_load_gets_a_session(frames, slots):
    pair = Pair(frames=frames)
    pair.restart(1, arq=False)
    pair.run(slots)
    assert [end.state for end in pair.ends] == ["datagrams", "datagrams"]
    pair.restart(1)
    assert_a_session_works(pair)


def test_a_forged_ack_of_lost_frames_does_not_stall_the_link():
    pair = Pair()
    pair.run(50)
    pair.loss = [1.0, 0.0]
    pair.run(20)
    pair.forge(0, RPNC(flags="A", ack=pair.last_sent[0].seq))
    assert_a_session_works(pair)
    assert pair.ends[0].drops["out_of_step"] > 0


def test_a_peer_that_drops_arq_in_the_middle_of_the_handshake_gets_datagrams():
    pair = Pair()
    pair.run(2)
    pair.restart(1, arq=False)
    pair.run(150)
    assert pair.ends[0].state == "datagrams" and min(pair.delivered) > 20


def test_an_idle_lossy_link_is_never_called_silent():
    pair = Pair()
    pair.offering, pair.loss = [False, False], [0.36, 0.36]  # a fifth on each hop
    pair.run(200)
    for _ in range(6000):  # ten minutes
        pair.run(10)
        assert [end.state for end in pair.ends] == ["up", "up"]
