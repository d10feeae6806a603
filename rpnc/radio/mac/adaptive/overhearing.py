"""What a listener who sent none of a burst can read of it, and why not more."""

from dataclasses import replace

from rpnc import wire
from rpnc.profiles import AdaptiveProfile
from rpnc.radio.mac.adaptive.grants import NODES
from rpnc.radio.mac.adaptive.rates import effective_db, needed_db, to_bands
from rpnc.radio.mac.adaptive.reports import unpack_node_report
from rpnc.radio.phy.adaptive.burst import Burst
from rpnc.radio.phy.adaptive.cancelling import decode_users
from rpnc.radio.phy.adaptive.modulator import Payload
from rpnc.radio.phy.decoder import Decoded
from rpnc.wire import PEERS

FramesBySender = dict[str, list[Decoded]]

AMPLIFIED = (
    "the relay amplifies collisions, and only a node can read those, by subtracting its own burst; "
    "tap a node with rpnc sniff --at, or run the relay with --set relaying=decode"
)
NOT_CANCELLED = (
    "collisions do not come apart here, since each node hides the other at these rates and powers; "
    "listen nearer to the relay, or tap it with rpnc sniff --at"
)
TOO_WEAK = (
    "the {link}link's SNR here is too low for the rate in use; "
    "listen nearer to the sender, check the gain, or tap a node with rpnc sniff --at"
)

# So far under what a rate needs, every frame fails, and each would take all of the decoder's iterations to do so.
_HOPELESS_DB = 1.0


def senders_of(burst: Burst) -> list[str]:
    """Those who sent frames, or may have, since their header failed."""
    return [user for user in burst.users if burst.frames.get(user) != 0]


def is_collision(burst: Burst) -> bool:
    return len(senders_of(burst)) == len(NODES)


def is_for_amplifying(burst: Burst) -> bool:
    """Whether its rates count on each node subtracting its own burst."""
    reports = [burst.reports[sender] for sender in senders_of(burst) if sender in burst.reports]
    return burst.is_amplified or any(unpack_node_report(report, slot=0).amplify for report in reports)


def snr_db(burst: Burst, sender: str, profile: AdaptiveProfile, under_peer: bool = False) -> float:
    """On a tone, and so to be compared with `wanted_db`. With `under_peer`, the other node counts as noise."""
    snrs = burst.tone_snrs(sender)
    if under_peer:
        snrs = snrs / (1 + burst.tone_snrs(PEERS[sender]))
    return float(effective_db(to_bands(snrs), profile.tone_bits(burst.frames.get(sender) or 1)))


def wanted_db(burst: Burst, sender: str, profile: AdaptiveProfile) -> float:
    """What a sender's rate needs. A header needs about as much as a single frame."""
    return float(needed_db(profile)[burst.frames.get(sender) or 1])


def _is_hopeless(burst: Burst, profile: AdaptiveProfile) -> bool:
    """Cancelling must begin with a node that can be decoded under the other."""
    if not (is_collision(burst) and is_for_amplifying(burst)):
        return False
    return all(
        snr_db(burst, node, profile, under_peer=True) < wanted_db(burst, node, profile) - _HOPELESS_DB for node in NODES
    )


def read_frames(burst: Burst, profile: AdaptiveProfile, known: dict[str, Payload] | None = None) -> FramesBySender:
    """Nothing, if no frame was worth a try. The burst stays as it is. `known` is what a node has told the listener."""
    if not senders_of(burst) or (not known and _is_hopeless(burst, profile)):
        return {}
    if len(burst.users) > 1:  # cancelling overwrites the rows
        burst = replace(burst, rows=burst.rows.copy())
    by_sender = decode_users(burst, profile, known or {})
    for node in NODES:
        for decoded in by_sender.get(node, []):
            if decoded.good and wire.kind(decoded.frame) != node:
                decoded.status = "bad_slot_id"
    return by_sender


def failed_senders(burst: Burst, by_sender: FramesBySender) -> list[str]:
    """Those of whom something could not be decoded."""

    def has_failed(frames: list[Decoded] | None) -> bool:
        return not frames or any(decoded.status == "bad_fcs" for decoded in frames)

    return [sender for sender in senders_of(burst) if has_failed(by_sender.get(sender))]


def obstacle(burst: Burst, by_sender: FramesBySender, profile: AdaptiveProfile) -> str | None:
    """Why frames failed: one of the texts above. None if none did, or if the levels do not tell why."""
    failed = failed_senders(burst, by_sender)
    hide_each_other = len(failed) == len(NODES)
    if hide_each_other and is_for_amplifying(burst):
        return AMPLIFIED
    if any(snr_db(burst, sender, profile) < wanted_db(burst, sender, profile) for sender in failed):
        return TOO_WEAK
    return NOT_CANCELLED if hide_each_other else None
