"""What a node is to send after it has heard a slot. This only decides; `transmission.py` carries it out."""

from dataclasses import dataclass

from rpnc.radio.mac.schedule import Turns, last_probe_slot

# A frame that is aimed at a slot goes to the device up to so many slots early, so that one slow step cannot miss it.
_AIM_SLOTS = 4


@dataclass(slots=True)
class Situation:
    """All that a plan depends on."""

    role: str
    schedule: Turns
    heard_slot: int
    first_slot: int  # the first after it that the host can still make
    ahead_slots: int = 1  # how far past `heard_slot` a backlog may be sent
    fixed_lead_slots: int | None = None  # the user's `lead_slots`, which overrules `ahead_slots`
    aimed_slot: int | None = None  # the next that a frame is aimed at
    last_sent_slot: int = 0
    last_probe_slot: int = 0  # whether that probe was sent or missed
    may_probe: bool = True
    ranged: bool = True  # frames must wait until the relay has said how early to send them


@dataclass(slots=True)
class Frames:
    """Send the frames that wait, if there are any."""

    slot: int
    # Sending early adds delay, which pays only under a backlog. So an early slot is used only if the frames would
    # fill it. If they would not, the plan ends here, and the slot stays free for a later plan.
    early: bool = False


@dataclass(slots=True)
class Probe:
    """Send a ranging probe at the slot's end."""

    slot: int


@dataclass(slots=True)
class Plan:
    steps: list[Frames | Probe]  # in the order of time
    # An idle node sends only in the first slot that it can make, and its host's rhythm may skip the probe's slot
    # every time. So after a missed probe it sends this one too, as far ahead as a backlog would go.
    catch_up: Probe | None = None
    missed_slot: bool = False  # the slot of a fixed lead is already out of reach


def plan_sending(now: Situation) -> Plan:
    """Begin in the first slot that can still be made, and go on as far ahead as the lead allows."""
    if now.fixed_lead_slots is None:
        first_slot = now.first_slot
        last_slot = max(first_slot, now.heard_slot + now.ahead_slots)
    else:
        last_slot = now.heard_slot + 1 + now.fixed_lead_slots
        first_slot = max(now.first_slot, last_slot)
    missed_slot = first_slot > last_slot

    due_slot = first_slot  # any slot after this one is early
    aimed_slot = _aimed_within_reach(now, first_slot)
    if aimed_slot is not None:
        due_slot = aimed_slot
        last_slot = max(last_slot, aimed_slot)

    steps: list[Frames | Probe] = []
    # A slot that has begun may still have time for the probe at its end.
    if probe := _open_probe(now, first_slot - 1):
        steps.append(probe)
    for slot in range(max(first_slot, now.last_sent_slot + 1), last_slot + 1):
        scheduled = now.ranged and now.role in now.schedule.senders(slot)
        if scheduled or slot == aimed_slot:
            steps.append(Frames(slot, early=slot > due_slot))
        probe = _open_probe(now, slot)
        if probe and probe not in steps:
            steps.append(probe)
    return Plan(steps, _open_probe(now, now.heard_slot + now.ahead_slots), missed_slot)


def _aimed_within_reach(now: Situation, first_slot: int) -> int | None:
    if now.ranged and now.aimed_slot is not None and first_slot <= now.aimed_slot <= first_slot + _AIM_SLOTS:
        return now.aimed_slot
    return None


def _open_probe(now: Situation, up_to_slot: int) -> Probe | None:
    """The probe of the node's latest turn, unless an earlier plan has dealt with it."""
    slot = last_probe_slot(now.role, up_to_slot)
    return Probe(slot) if now.may_probe and slot > now.last_probe_slot else None
