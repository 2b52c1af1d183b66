"""
Carries IP packets between two TUN devices, with a rate, a queue, a delay and random loss in each direction.
It is Python because a TUN device takes an ioctl, which Node lacks, and not every kernel has netem.
Once a second it prints how late it has been, in milliseconds, for all but one packet in a hundred.
"""
import collections
import contextlib
import fcntl
import json
import os
import random
import select
import struct
import sys
import time

TUNSETIFF = 0x400454CA
IFF_TUN_NO_PI = 0x1001


def open_device(name):
    device = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(device, TUNSETIFF, struct.pack("16sH", name.encode(), IFF_TUN_NO_PI))
    return device


class Direction:
    def __init__(self, source, sink, shape):
        self.source, self.sink = source, sink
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
            if random.random() >= self.loss and self.busy_until - now < self.queue_seconds:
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


def carry(directions):
    by_source = {direction.source: direction for direction in directions}
    lateness, report_at = [], 0
    while True:
        now = time.monotonic()
        for direction in directions:
            direction.deliver(now, lateness)
        if now >= report_at:
            late = sorted(lateness)[len(lateness) * 99 // 100] if lateness else 0
            print(f"late {late * 1000:.2f} at {now:.3f}", flush=True)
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
carry([Direction(near, far, settings["up"]), Direction(far, near, settings["down"])])
