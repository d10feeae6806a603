"""What RPNC may ask about a device without opening it."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from rpnc.errors import InputError


class OnlyListensError(InputError):
    """A role that transmits was asked of a device that cannot."""

    @classmethod
    def because(cls, reason: str, role: str) -> "OnlyListensError":
        return cls(f"{reason}, so it cannot be the device of role {role}; use role monitor")


@dataclass(frozen=True)
class NoSettings:
    pass


class Library(NamedTuple):
    """Software that a driver needs and pip does not bring. `rpnc doctor` checks it."""

    name: str
    loader: str  # "module:function". It raises an RPNCError that reads "cause; remedy".
    when_loaded: str  # what the doctor then says
    needed_by: str  # "only ... need it"


class SourceFacts(NamedTuple):
    """What a source of samples says about itself. None is not said."""

    profile: str | None = None
    link: str | None = None
    rate_hz: float | None = None  # the only sample rate that it has


class DeviceKind:
    """A subclass describes one prefix, and an instance is that prefix with its argument.

    The defaults suit a radio. Where an ability depends on the argument, set it in `__init__`.
    """

    prefix: ClassVar[str]
    driver: ClassVar[str]  # "module:Class", a Device that is built from a DeviceRequest
    # A dataclass whose fields are made by `setting`. Two kinds share the settings of a common base class.
    settings: ClassVar[type] = NoSettings

    # Abilities
    cannot_transmit: str | None = None  # the reason, as a clause, if it only listens
    needs_carriers = True  # the user must name them, since a default might be forbidden where they are
    shared = True  # sockets with the same role and settings use one device. Otherwise each opens its own.

    # docs/api.md promises outside packages only the names above, and `argument`.
    carries_both_links = False  # a monitor may open it twice, once for each
    plays_file = False  # its driver is a Playback

    # Words for messages
    argument_form: ClassVar[str] = "ARGS"
    noun = "this device"

    # What `rpnc doctor` checks
    library: ClassVar[Library | None] = None
    doctor_role = "monitor"  # a node's role sets the transmitter up too, but may take a running node's place
    clipping_remedy: str | None = None  # None if full scale means nothing to this device
    manual = "docs/hardware.md"  # where to look when an error names no remedy

    def __init__(self, argument: str) -> None:
        self.argument = argument

    def __str__(self) -> str:
        return f"{self.prefix}:{self.argument}"

    @classmethod
    def default_argument(cls) -> str:
        """For the prefix alone."""
        return ""

    @property
    def process_name(self) -> str:
        """`rpnc status` lists a station on this device as NAME-ROLE."""
        return self.prefix

    def source_facts(self, settings: Any) -> SourceFacts:
        """`settings` are this kind's own."""
        return SourceFacts()
