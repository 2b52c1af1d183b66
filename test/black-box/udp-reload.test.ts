import { expect, test } from "vitest";
import { newKey } from "../helpers/files.js";
import { startClient, startServer } from "../helpers/library.js";
import { udpPeer } from "../helpers/proxy.js";
import { freePort } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

const [old, next] = ["old", "next"].map((name) => ({ name, key: newKey() }));

async function answering(word) {
  const peer = await udpPeer();
  peer.socket.on("message", (_, from) => peer.socket.send(word, from.port, from.address));
  return `127.0.0.1:${peer.port}`;
}

/** A client with a UDP port at each end. `hears` sends to both from one source, until both answer `word`. */
async function bothWays() {
  const targets = { one: await answering("one"), two: await answering("two") };
  const [near, far] = [await freePort(), await freePort()];
  const rules = { allow: Object.values(targets), allowReverse: [far, `${far}/udp`] };
  const server = await startServer({ clients: [old, next], ...rules });
  const options = (word) => ({
    key: old.key,
    remote: server.address.port,
    listen: `${near}/udp=${targets[word]}`,
    reverse: `${far}/udp=${targets[word]}`,
  });
  const client = await startClient(options("one"));
  const source = await udpPeer();
  async function hears(word) {
    source.received.length = 0;
    for (const port of [near, far]) {
      await until(async () => {
        await source.send("x", { host: "127.0.0.1", port });
        return source.received.some(({ bytes, from }) => from.port === port && String(bytes) === word);
      }, `${word} from ${port}`);
    }
  }
  await hears("one");
  return { server, client, near, far, options, hears };
}

test("flows follow a reload to a new target", async () => {
  const { client, options, hears } = await bothWays();
  await client.reload(options("two"));
  await hears("two");
  expect(client.logs.filter(({ msg }) => msg === "reverse port open")).toHaveLength(1);
});

test("flows follow a reload to a new key, and do not keep the old session alive", async () => {
  const { server, client, options, hears } = await bothWays();
  await client.reload({ ...options("one"), key: next.key });
  await until(() => server.status().peers[0].sessions === 0);
  await hears("one");
  expect(server.logs.map(({ msg }) => msg)).not.toContain("reverse port closed");
});

test("a number that changes from UDP to TCP is another port, and its flows end", async () => {
  const { server, client, near, far, options } = await bothWays();
  expect(client.status().listening).toEqual([`127.0.0.1:${near}/udp`]);
  await client.reload({ ...options("one"), listen: near, reverse: `${far}=1` });
  expect(client.status().listening).toEqual([`127.0.0.1:${near}`]);
  expect(await server.logged("reverse port closed")).toMatchObject({ address: `127.0.0.1:${far}/udp` });
  await until(() => client.logs.some(({ address }) => address === `127.0.0.1:${far}`));
  await until(() => server.status().peers[0].streams === 1);
});

test.each(["server", "client"])("flows do not hold up the drain of a %s", async (side) => {
  const role = (await bothWays())[side];
  await role.close({ timeoutMs: 3_600_000 });
  expect(role.status().peers[0]).toMatchObject({ sessions: 0, streams: 0 });
});
