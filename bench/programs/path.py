"""
Carries IP packets between two TUN devices, with a rate, a queue, a delay and random loss in each direction.
It is Python because a TUN device takes an ioctl, which Node lacks, and not every kernel has netem.
Once a second it prints how late it has been, in milliseconds, for all but one packet in a hundred, and how
many connections have closed after sending no more than a hello. From a SIGUSR1 on, the connections that it has seen
get no packet through.
"""
import collections
import contextlib
import fcntl
import json
import os
import random
import select
import signal
import struct
import sys
import time

TUNSETIFF = 0x400454CA
IFF_TUN_NO_PI = 0x1001
HELLO_BYTES = 1400
TCP, FIN, SYN, RST = 6, 1, 2, 4


def open_device(name):
    device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH", name.encode(), IFF_TUN_NO_PI))
    return device


class Connections:
    """The TCP connections that the near side has dialled, by their port there."""

    def __init__(self):
        self.first_sequence, self.silenced, self.hello_only = {}, set(), set()

    def silence(self, *_):
        self.silenced.update(self.first_sequence)

    def pass_up(self, packet):
        if packet[0] != 0x45 or packet[9] != TCP:
            return True
        port, flags = packet[20:22], packet[33]
        if flags & (SYN | FIN | RST):
            sequence = int.from_bytes(packet[24:28], "big")
            if (sequence - self.first_sequence.setdefault(port, sequence)) % 2**32 <= HELLO_BYTES + 2 and not flags & SYN:
                self.hello_only.add(port)
        return port not in self.silenced

    def pass_down(self, packet):
        return packet[22:24] not in self.silenced


class Direction:
    def __init__(self, source, sink, shape, passes):
        self.source, self.sink, self.passes = source, sink, passes
        self.seconds_per_byte = 8 / (shape["megabits"] * 1e6)
        self.queue_seconds = shape["queueMs"] / 1000
        self.delay = shape["delayMs"] / 1000
        self.loss = shape["loss"]
        self.jitter = shape.get("jitterMs", 0) / 1000
        self.extra, self.extra_until = 0, 0
        self.busy_until = 0
        self.under_way = collections.deque()

    def take(self, now):
        if now >= self.extra_until:
            # The delay wanders, as a radio's does. Packets keep their order.
            self.extra, self.extra_until = random.uniform(0, self.jitter), now + 0.02
        while True:
            try:
                packet = os.read(self.source, 2048)
            except BlockingIOError:
                return
            if self.passes(packet) and random.random() >= self.loss and self.busy_until - now < self.queue_seconds:
                self.busy_until = max(self.busy_until, now) + len(packet) * self.seconds_per_byte
                self.under_way.append((self.busy_until + self.delay + self.extra, packet))

    def deliver(self, now, lateness):
        while self.under_way and self.under_way[0][0] <= now:
            due, packet = self.under_way.popleft()
            lateness.append(now - due)
            try:
                os.write(self.sink, packet)
            except OSError:
                pass  # The device is not up yet.


def carry(directions, connections):
    by_source = {direction.source: direction for direction in directions}
    lateness, report_at = [], 0
    while True:
        now = time.monotonic()
        for direction in directions:
            direction.deliver(now, lateness)
        if now >= report_at:
            late = sorted(lateness)[len(lateness) * 99 // 100] if lateness else 0
            print(f"late {late * 1000:.2f} at {now:.3f} unused {len(connections.hello_only)}", flush=True)
            lateness, report_at = [], now + 1
        wake_at = min([report_at, *(each.under_way[0][0] for each in directions if each.under_way)])
        # Packets that are due within the same millisecond share one wake-up.
        for source in select.select(list(by_source), [], [], max(wake_at - now, 0.001))[0]:
            by_source[source].take(time.monotonic())


with contextlib.suppress(PermissionError):
    # A real path does not wait for the programs at its ends.
    os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(1))
settings = json.loads(sys.argv[1])
near, far = (open_device(name) for name in settings["devices"])
connections = Connections()
signal.signal(signal.SIGUSR1, connections.silence)
up = Direction(near, far, settings["up"], connections.pass_up)
down = Direction(far, near, settings["down"], connections.pass_down)
carry([up, down], connections)
