import { createHash } from "node:crypto";
import { once } from "node:events";
import { expect, test } from "vitest";
import { daemon, serverDaemon } from "../helpers/command.js";
import { byteSource, seeded } from "../helpers/random.js";
import { relay } from "../helpers/relay.js";
import { dial, echoServer } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

const STREAMS = 16;
const PIECE = 16_384;
const [MIB, FAULTS] = process.env.SOAK ? [1024, 200] : [24, 12];

test(`${STREAMS} streams carry ${MIB} MiB each way while the link is cut, corrupted or silenced ${FAULTS} times`, async () => {
  const server = await serverDaemon(["--forward", (await echoServer()).address]);
  const link = await relay(server.port);
  const client = await daemon([
    "client",
    "--remote",
    link.address,
    "--listen",
    0,
    "--heartbeat",
    "200ms",
    "--handshake-timeout",
    2,
  ]);
  const linksUp = () => client.logs.filter(({ msg }) => msg === "link up").length;
  const pieces = (MIB << 20) / STREAMS / PIECE;
  let faults = 0;
  let received = 0;

  async function carry(seed) {
    const socket = dial(client.port);
    const [sent, back] = [createHash("sha256"), createHash("sha256")];
    const next = byteSource(seed);
    const ended = once(socket, "end");
    socket.on("data", (bytes) => {
      back.update(bytes);
      received += bytes.length;
    });
    for (let piece = 0; piece < pieces; piece++) {
      // Senders stay within two steps of the faults, so that every fault meets data.
      await until(() => piece / pieces < (faults + 2) / (FAULTS + 2), "the next fault", 60_000);
      const bytes = next(PIECE);
      sent.update(bytes);
      if (!socket.write(bytes)) await once(socket, "drain");
    }
    socket.end();
    await ended;
    return sent.digest("hex") === back.digest("hex");
  }

  async function harm() {
    const random = seeded(3);
    const harms = [() => link.cut(), () => link.corrupt(random.pick(["up", "down"])), () => link.silence()];
    await until(() => linksUp() > 0);
    while (faults < FAULTS) {
      await until(() => received >= ((MIB << 20) * (faults + 0.5)) / (FAULTS + 2));
      const before = linksUp();
      harms[faults++ % 3]();
      await until(() => linksUp() > before);
    }
  }

  const [, ...matches] = await Promise.all([
    harm(),
    ...Array.from({ length: STREAMS }, (_, seed) => carry(seed)),
  ]);
  expect([matches, received]).toEqual([Array(STREAMS).fill(true), MIB << 20]);
  expect(client.logs.filter(({ resumed }) => resumed).length).toBeGreaterThanOrEqual(FAULTS);
});
