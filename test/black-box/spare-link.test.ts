import { describe, expect, test } from "vitest";
import { startClient, startServer } from "../helpers/library.js";
import { bytesOf } from "../helpers/random.js";
import { relay } from "../helpers/relay.js";
import { dial, echoServer, outcome, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

const SENT = bytesOf("spare", 300_000);

describe.each([
  ["TCP", (port) => `127.0.0.1:${port}`],
  ["WebSocket", (port) => `ws://127.0.0.1:${port}/door`],
])("over %s", (_name, spell) => {
  /** A client whose server's bytes are held up, with an echo under way. Its spare goes to `target(options)`. */
  async function late(target) {
    const options = { listen: spell(0), forward: (await echoServer()).address };
    const server = await startServer(options);
    const path = await relay(server.address.port);
    const client = await startClient({ remote: spell(path.port) });
    await client.logged("link up");
    path.target = await target(server, options);
    const [old] = path.links;
    old.far.pause();
    const stream = client.connect();
    const echo = outcome(stream.end(SENT));
    await until(() => path.links.length > 1);
    async function finish() {
      old.far.resume();
      const { bytes, ending } = await echo;
      const downs = client.logs.filter(({ msg }) => msg === "link down").length;
      return { whole: bytes.equals(SENT) && ending === "end", downs, refusals: server.status().refusals };
    }
    return { path, client, finish };
  }

  test("a spare takes over from a link that is late, and every byte arrives once", async () => {
    const { client, finish } = await late((server) => server.address.port);
    await client.logged("link down");
    expect(await finish()).toEqual({ whole: true, downs: 1, refusals: {} });
  });

  test("a spare that reaches another server leaves the session on its old link", async () => {
    const { path, finish } = await late(
      async (_server, options) => (await startServer(options)).address.port,
    );
    await until(() => path.links[1].near.readableEnded || path.links[1].near.destroyed);
    expect(await finish()).toEqual({ whole: true, downs: 0, refusals: {} });
  });

  test("a spare that is closed unused is no refusal", async () => {
    let passed;
    // The server hears all of the spare's first flight, and its answer is lost.
    const oneWay = async ({ address }) => {
      passed = await relay(address.port);
      const front = await serve((near) => near.pipe(dial(passed.port).resume()));
      return front.port;
    };
    const { finish } = await late(oneWay);
    await until(() => passed.bytes.down > 0);
    const result = await finish();
    await until(() => passed.links[0].far.readableEnded || passed.links[0].far.destroyed);
    expect([result, await finish()]).toEqual(Array(2).fill({ whole: true, downs: 0, refusals: {} }));
  });
});
