import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import sodium from "libsodium-wrappers";
import { expect, test } from "vitest";
import { fingerprint } from "../../src/crypto/key.js";
import { reasonOf } from "../../src/protocol/streams/reasons.js";
import { KEY, startClient, startServer } from "../helpers/library.js";
import * as v1 from "../helpers/reference.js";
import { dial, echoServer, exchange, readBytes, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

const DOCUMENT = readFileSync("docs/protocol.md", "utf8");
const K = Buffer.from(KEY, "hex");
const hex = (text) => Buffer.from(text).toString("hex");

test("the document's test vectors are right", () => {
  const same = (byte, count) => Buffer.alloc(count, byte);
  const key = Buffer.from(Array.from({ length: 32 }, (_, index) => index));
  const m1 = v1.clientHello(key, same(0x11, 24), 512, same(0x22, 16), same(0x33, 1216));
  const m2 = v1.serverHello(key, same(0x44, 24), m1, same(0x55, 1120));
  const secrets = v1.schedule(key, same(0x66, 32), m1, m2);
  const stream = v1.secretstream(secrets.toServer, same(0x77, 24));
  const first = v1.greeting(512, { kind: 0, attempt: 1 });
  const second = v1.chunk(512, 0, v1.record(1, 1, [1, 0]), v1.record(3, 1, "hi"), v1.record(4, 1));
  const computed = {
    fingerprint: fingerprint(key),
    "client hello key": v1.KDF(key, "client hello"),
    "H(m1)": v1.H(m1),
    "H(m2)": v1.H(m2),
    transcript: secrets.transcript,
    root: secrets.root,
    "client to server": secrets.toServer,
    "server to client": secrets.toClient,
    "resume secret": secrets.resume,
    "client resume proof": v1.KDF(secrets.resume, "client resume", same(0x88, 32)),
    "greeting, to its proof": first.subarray(0, 29),
    "H(sealed greeting)": v1.H(stream.push(first)),
    "chunk, to its padding": second.subarray(0, 40),
    "H(sealed chunk)": v1.H(stream.push(second)),
  };
  const lines = Object.entries(computed).map(([name, value]) => `${name.padEnd(24)}${value.toString("hex")}`);
  expect(DOCUMENT).toContain(lines.join("\n"));
});

test("the document's reason codes are the product's", () => {
  const listed = [...DOCUMENT.matchAll(/^\| (\d+) \| `([a-z_]+)` \|$/gm)].map(([, code, name]) => [
    Number(code),
    name,
  ]);
  expect(listed).toEqual(Array.from({ length: 25 }, (_, code) => [code, reasonOf(code)]));
  expect(reasonOf(listed.length)).toBe("reset");
});

/** Finishes a handshake from the hellos on, and gives functions that send and receive chunks. */
function chunksOver(socket, size, sendKey, receiveKey) {
  const header = randomBytes(24);
  const sealer = v1.secretstream(sendKey, header);
  let opener;
  socket.write(header);
  const send = (plain) => socket.write(sealer.push(plain));
  async function receive() {
    opener ??= v1.secretstream(receiveKey, await readBytes(socket, 24));
    return opener.pull(await readBytes(socket, size + 17));
  }
  async function recordsUntilEnd() {
    const records = [];
    while (records.at(-1)?.[0] !== 4) records.push(...v1.recordsOf(await receive()));
    return records;
  }
  return { send, receive, recordsUntilEnd };
}

test("a second implementation opens a stream on our server, and resumes it", async () => {
  const target = await echoServer();
  const server = await startServer({ forward: `db=${target.address}` });
  const sessionId = randomBytes(16);
  async function link() {
    const socket = dial(server.address.port);
    const { publicKey, privateKey } = sodium.crypto_kem_xwing_keypair();
    const m1 = v1.clientHello(K, randomBytes(24), 512, sessionId, publicKey);
    socket.write(m1);
    const m2 = await readBytes(socket, 1400);
    const fields = v1.openHello(v1.KDF(K, "server hello", v1.H(m1)), m2);
    expect(fields.toString("hex", 0, 6)).toBe("000100000000");
    const secrets = v1.schedule(K, sodium.crypto_kem_xwing_dec(fields.subarray(6, 1126), privateKey), m1, m2);
    return { ...secrets, ...chunksOver(socket, 512, secrets.toServer, secrets.toClient) };
  }

  const first = await link();
  first.send(v1.greeting(512, { kind: 0, attempt: 1 }));
  expect(await first.receive()).toEqual(v1.greeting(512, { kind: 0, attempt: 1 }));
  first.send(v1.chunk(512, 0, v1.record(1, 1, [1, 2], "db"), v1.record(3, 1, "hi")));
  await until(() => server.status().peers[0].payloadBytesSent === 2);

  const second = await link();
  const proof = (side) => v1.KDF(first.resume, `${side} resume`, second.transcript);
  second.send(v1.greeting(512, { kind: 1, attempt: 2, proof: proof("client") }));
  expect(await second.receive()).toEqual(
    v1.greeting(512, { kind: 0, attempt: 2, received: 1, proof: proof("server") }),
  );
  second.send(v1.chunk(512, 0, v1.record(4, 1)));
  expect(await second.recordsUntilEnd()).toEqual([
    [3, 1, hex("hi")],
    [4, 1, ""],
  ]);
});

test("a second implementation serves a stream of our client's", async () => {
  const listener = await serve();
  const client = await startClient({ remote: listener.address });
  const socket = await until(() => listener.sockets[0]);
  const m1 = await readBytes(socket, 1400);
  const fields = v1.openHello(v1.KDF(K, "client hello"), m1);
  expect([fields.readUInt32BE(0) & 1, fields.readUInt32BE(8)]).toEqual([1, 2048]);
  const { ciphertext, sharedSecret } = sodium.crypto_kem_xwing_enc(fields.subarray(28, 1244));
  const m2 = v1.serverHello(K, randomBytes(24), m1, ciphertext);
  socket.write(m2);
  const { toClient, toServer } = v1.schedule(K, sharedSecret, m1, m2);
  const { send, receive, recordsUntilEnd } = chunksOver(socket, 2048, toClient, toServer);
  expect(await receive()).toEqual(v1.greeting(2048, { kind: 0, attempt: 1 }));
  send(v1.greeting(2048, { kind: 0, attempt: 1 }));

  const result = exchange(client.connect("db.example:5432"), "hi");
  expect(await recordsUntilEnd()).toEqual([
    [1, 1, `020a${hex("db.example")}1538`],
    [3, 1, hex("hi")],
    [4, 1, ""],
  ]);
  send(v1.chunk(2048, 1, v1.record(2, 1, [3], "::1", [0, 9]), v1.record(3, 1, "ho"), v1.record(4, 1)));
  expect(await result).toMatchObject({ text: "ho", ending: "end" });
});
