import { expect, test } from "vitest";
import { World } from "../../helpers/simulation/roles/world.js";

const [HOST, KEY] = ["127.0.0.1", Buffer.alloc(32, 1)];

/** A client holds a port, and the claim of a second with its key has just made the server ask whether it is alive. */
async function contended(beforeClaim = (_world) => {}) {
  const world = new World(1, {});
  world.roads.shape = (pipe) => (pipe.latency = 5);
  const server = await world.start("a", { listen: 1, key: KEY, allowReverse: "5001" });
  const options = { key: KEY, remote: "a:1", reverse: `5001=${HOST}:90` };
  const holder = await world.start("holder", { ...options, remote: "a:2" });
  await world.until(() => holder.role.status().ports[0].state === "open", "the opening of the port");
  beforeClaim(world);
  const rival = await world.start("rival", options);
  await world.until(() => server.role.status().peers[0].streams === 2, "the second claim");
  return { world, server, holder, rival };
}

test("a client that drains while its claim waits does not get the port, which would hold up its drain", async () => {
  const { world, holder, rival } = await contended();
  for (const client of [holder, rival]) world.close(client, 30_000);
  await world.run(1000);
  expect([holder.closed, rival.closed]).toEqual([true, true]);
  await world.end();
});

test("a holder that is silent does not lose its port to a client that has begun to drain", async () => {
  const { world, server, rival } = await contended(({ roads }) => {
    for (const { up, down } of roads.live) up.dead = down.dead = true;
    roads.blocked.set("a:2", "silent");
  });
  const port = server.ports.get(`${HOST}:5001`);
  world.close(rival, 30_000);
  await world.run(3000);
  expect(rival.closed).toBe(true);
  expect(server.ports.get(`${HOST}:5001`)).toBe(port);
  await world.end();
});
