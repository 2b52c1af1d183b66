import { once } from "node:events";
import { expect, test } from "vitest";
import { CHUNK_OVERHEAD, Tag } from "../../../src/crypto/cipher.js";
import { fixedSize } from "../../../src/framing/fixed-size.js";
import { socketLink } from "../../../src/net/socket-link.js";
import { Link, REKEY_BYTES } from "../../../src/protocol/link/link.js";
import { bytesOf } from "../../helpers/random.js";
import { nativeOrWasm } from "../../helpers/simulation/ends.js";
import { dial, serve } from "../../helpers/sockets.js";
import { until } from "../../helpers/wait.js";

function recorded() {
  const calls = [];
  const wire = Object.fromEntries(
    ["end", "destroy", "pause", "resume"].map((name) => [name, () => calls.push(name)]),
  );
  const written = [];
  const link = new Link({ ...wire, write: (bytes) => written.push(Buffer.from(bytes)) > 0 });
  return { link, calls, written };
}

function secured() {
  const [sender, receiver] = [recorded(), recorded()];
  for (const { link } of [sender, receiver])
    link.secure(nativeOrWasm, { send: Buffer.alloc(32), receive: Buffer.alloc(32) }, 512);
  for (const fill of [1, 2, 3]) sender.link.seal(Buffer.alloc(512, fill));
  sender.link.flush();
  const heard = [];
  receiver.link.handler = {
    onChunk: (plain) => heard.push(plain[0]),
    onRead: () => heard.push("read"),
    onClose: ({ failure }) => heard.push(failure),
  };
  return { ...receiver, heard, bytes: sender.written[0] };
}

test("no byte of a chunk that fails, or behind it, is used", () => {
  const { link, heard, bytes, calls } = secured();
  bytes[24 + 529 + 100] ^= 1;
  link.receive(bytes);
  expect([heard, calls]).toEqual([[1, "corrupt"], ["destroy"]]);
});

test("a paused link opens nothing, keeps its own copy of what still arrives, and goes on where it stopped", () => {
  const { link, heard, bytes, calls } = secured();
  link.receive(bytes.subarray(0, 700));
  link.pause();
  link.receive(bytes.subarray(700));
  bytes.fill(0);
  expect([heard, calls]).toEqual([[1, "read"], ["pause"]]);
  link.resume();
  expect([heard, calls]).toEqual([
    [1, "read", 2, 3, "read"],
    ["pause", "resume"],
  ]);
});

test("what a paused link has kept is dropped when it closes", () => {
  const { link, heard, bytes, calls } = secured();
  link.pause();
  link.receive(bytes);
  link.close({ failure: "closed" });
  link.resume();
  expect([heard, calls]).toEqual([["closed"], ["pause", "destroy"]]);
});

test("an unwrapped link passes bytes, pauses and its end straight through, and writes nothing once closed", () => {
  const { link, calls, written } = recorded();
  const heard = [];
  const wire = link.unwrap({
    onBytes: (bytes) => heard.push(String(bytes)),
    onClose: () => heard.push("closed"),
  });
  link.receive(Buffer.from("in"));
  wire.write(Buffer.from("out"), () => {});
  wire.pause();
  wire.resume();
  wire.end();
  expect([wire.write(Buffer.from("late"), () => {}), link.meter]).toEqual([
    true,
    { wireSent: 3, wireReceived: 2 },
  ]);
  expect([heard, written.map(String), calls]).toEqual([
    ["in", "closed"],
    ["out"],
    ["pause", "resume", "end"],
  ]);
});

test("a paused link leaves a flood in the kernel, and loses none of it", async () => {
  const sent = bytesOf("flood", 1 << 20);
  const peer = await serve((socket) => socket.write(sent));
  const socket = dial(peer.port);
  await once(socket, "connect");
  const link = socketLink(socket);
  link.sendHello(Buffer.of(0)); // A link that has never spoken is read only up to a stranger's cap.
  const frames = [];
  link.expect(fixedSize(4096), (frame) => frames.push(Buffer.from(frame)) === 1 && link.pause());
  await until(() => frames.length > 0);
  await new Promise((resolve) => setTimeout(resolve, 50));
  expect([frames.length, link.meter.wireReceived <= 256 * 1024]).toEqual([1, true]);
  link.resume();
  await until(() => frames.length === 256);
  expect(Buffer.concat(frames).equals(sent)).toBe(true);
});

test("the chunk that completes each GiB carries the rekey tag", () => {
  const tags = [];
  const sealer = { header: Buffer.alloc(24), seal: (_plain, _wire, _offset, tag) => tags.push(tag) };
  const link = new Link({ write: () => true });
  const plain = Buffer.alloc(65_536);
  link.secure({ sealer: () => sealer }, { send: Buffer.alloc(32), receive: Buffer.alloc(32) }, plain.length);
  for (let sent = 0; sent < 2 * REKEY_BYTES; sent += plain.length) {
    link.seal(plain);
    link.flush();
  }
  expect(tags.flatMap((tag, index) => (tag === Tag.rekey ? index + 1 : []))).toEqual([16_384, 32_768]);
  expect(link.meter.wireSent).toBe(24 + 32_768 * (65_536 + CHUNK_OVERHEAD));
});

test("a link keeps none of the input that it ignores, and seals nothing once it has closed", () => {
  const { link, written } = secured();
  const frames = [];
  link.ignoreInput();
  link.receive(Buffer.from("junk"));
  link.expect(fixedSize(4), (frame) => frames.push(String(frame)));
  link.receive(Buffer.from("next"));
  link.close(new Error("done"));
  link.seal(Buffer.alloc(512));
  link.flush();
  link.sendHello(Buffer.alloc(1400));
  expect([frames, written]).toEqual([["next"], []]);
});

test("a compact flush copies a few chunks out of their slab, and not most of a slab", () => {
  const pinned = [];
  const link = new Link({ write: (bytes) => pinned.push(bytes.buffer.byteLength) < 0 });
  link.secure(nativeOrWasm, { send: Buffer.alloc(32), receive: Buffer.alloc(32) }, 65_536);
  for (const chunks of [1, 3]) {
    for (let count = 0; count < chunks; count++) link.seal(Buffer.alloc(65_536));
    link.flushCompactly();
  }
  expect(pinned).toEqual([24 + 65_536 + CHUNK_OVERHEAD, 272 * 1024]);
});
