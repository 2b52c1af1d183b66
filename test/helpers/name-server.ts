import { createSocket } from "node:dgram";
import { once } from "node:events";
import ipaddr from "ipaddr.js";
import { onTestFinished } from "vitest";

const TYPES = { 1: "ipv4", 28: "ipv6" };
const CODES = { failure: 2, unknown: 3 };

/**
 * A name server on loopback. `zone(name, family)` gives addresses, "unknown", "failure" or "silence".
 * `asked` holds the names that it was asked for, in order.
 */
export async function nameServer(zone) {
  const asked = new Set();
  let closed = false;
  const socket = createSocket("udp4").on("message", async (query, from) => {
    const labels = [];
    let at = 12;
    for (; query[at] > 0; at += query[at] + 1)
      labels.push(query.toString("latin1", at + 1, at + 1 + query[at]));
    const [name, type] = [labels.join(".").toLowerCase(), query.readUInt16BE(at + 1)];
    asked.add(name);
    const answer = await zone(name, TYPES[type]);
    if (answer === "silence" || closed) return;
    const records = (typeof answer === "string" ? [] : answer)
      .map((address) => ipaddr.parse(address))
      .filter((ip) => ip.kind() === TYPES[type])
      .map((ip) => ip.toByteArray())
      .map((bytes) => Buffer.of(0xc0, 12, 0, type, 0, 1, 0, 0, 0, 60, 0, bytes.length, ...bytes));
    const head = Buffer.of(
      query[0],
      query[1],
      0x81,
      0x80 | (CODES[answer] ?? 0),
      0,
      1,
      0,
      records.length,
      0,
      0,
      0,
      0,
    );
    socket.send([head, query.subarray(12, at + 5), ...records], from.port, from.address);
  });
  await once(socket.bind(0, "127.0.0.1"), "listening");
  onTestFinished(() => {
    closed = true;
    socket.close();
  });
  return { address: `127.0.0.1:${socket.address().port}`, asked };
}
