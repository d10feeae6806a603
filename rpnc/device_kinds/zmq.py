"""zmq:rx=ADDRESS,tx=ADDRESS, samples over ZeroMQ."""

from rpnc.device_kinds.base import DeviceKind


class ZmqKind(DeviceKind):
    prefix = "zmq"
    driver = "rpnc.radio.devices.zmq:ZmqDevice"
