import { createReadStream, createWriteStream, readFileSync } from "node:fs";
import { Framed } from "sealed-tunnel/framing";
import { expect, test, vi } from "vitest";
import { countAt, modbusRtu } from "../../examples/modbus-rtu.js";
import { HEARTBEAT, stomp } from "../../examples/stomp.js";
import { Transfer } from "../../examples/transfer.js";
import { folder } from "../helpers/files.js";
import { startPair } from "../helpers/library.js";
import { bytesOf, sha256 } from "../helpers/random.js";
import { serve } from "../helpers/sockets.js";
import { collect } from "../helpers/streams.js";
import { until } from "../helpers/wait.js";

/** The two ends of one tunnelled connection: the library's Duplex, and the target's socket. */
async function tunnelled() {
  const target = await serve();
  const { client } = await startPair({ forward: target.address });
  const near = client.connect();
  return { near, far: await until(() => target.sockets[0]) };
}

test("STOMP carries both kinds of body, escaped headers and heartbeats", async () => {
  const { near, far } = await tunnelled();
  const onHeartbeat = vi.fn();
  const [client, broker] = [new Framed(near, stomp({ onHeartbeat })), new Framed(far, stomp())];
  const sent = { command: "SEND", headers: { "a:b": "c\n\\" }, body: Buffer.from("x\0y") };
  await client.send(sent);
  await broker.send({ ...(await broker.receive()), command: "MESSAGE" });
  await broker.send(HEARTBEAT);
  far.end("MESSAGE\n\nup to NUL\0");
  expect(await collect(client)).toMatchObject([
    { ...sent, command: "MESSAGE" },
    { body: Buffer.from("up to NUL") },
  ]);
  expect(onHeartbeat).toHaveBeenCalledOnce();
});

test("the transfer protocol has one body buffered, one skipped and one streamed to a file", async () => {
  const [{ near, far }, { write, path }] = [await tunnelled(), folder()];
  const [sender, receiver] = [new Transfer(near), new Transfer(far)];
  const large = bytesOf(1, 3 << 20);
  async function sendAll() {
    await sender.send({ size: 5 }, [Buffer.from("hello")]);
    await sender.send({ size: large.length }, [large]);
    await sender.send({ name: "copy", size: large.length }, createReadStream(write("original", large)));
    await sender.end();
  }
  const sending = sendAll();
  await receiver.next();
  expect(String(await receiver.buffer())).toBe("hello");
  await receiver.next();
  await receiver.skip();
  await receiver.streamTo(createWriteStream(path((await receiver.next()).name)));
  expect([sha256(readFileSync(path("copy"))), await receiver.next()]).toEqual([sha256(large), undefined]);
  await sending;
});

test("Modbus RTU carries a custom function, and an exception reply behind noise", async () => {
  const { near, far } = await tunnelled();
  const rules = { 65: countAt(0) };
  const client = new Framed(near, modbusRtu({ receives: "replies", rules }));
  const device = new Framed(far, modbusRtu({ receives: "requests", rules }));
  const custom = { unit: 1, code: 65, data: Buffer.of(2, 7, 8) };
  await client.send(custom);
  await device.send(await device.receive());
  expect(await client.receive()).toEqual(custom);

  await client.send({ unit: 1, code: 3, data: Buffer.of(255, 255, 0, 1) });
  const { unit, code } = await device.receive();
  far.write(Buffer.of(0, 0x55, 0x7e));
  await device.send({ unit, code, exception: 2 });
  expect(await client.receive()).toEqual({ unit: 1, code: 3, exception: 2 });
});
