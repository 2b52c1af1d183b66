import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { loadHandshakes } from "../load/handshakes.js";
import { freeAddress, hostPort } from "../system/address.js";
import { Child } from "../system/child.js";
import { cpuSeconds } from "../system/usage.js";

const COMMAND = fileURLToPath(new URL("../../bin/tunnel.js", import.meta.url));
const MANY = 10_000;
const BATCH = 200;
/** Batches for each figure, behind as many again for the JIT compiler. CPU time is read in steps of 10 ms. */
const BATCHES = { logIn: 4, hello: 12 };

async function startServer(scope, settings, env) {
  const [address, admin] = [await freeAddress("127.0.0.1"), await freeAddress("127.0.0.1")];
  const config = join(scope.tempFolder(), "server.json");
  const common = {
    listen: hostPort(address),
    admin: hostPort(admin),
    forward: "127.0.0.1:9",
    logLevel: "error",
  };
  writeFileSync(config, JSON.stringify({ server: { ...common, ...settings } }));
  const child = new Child(scope, [process.execPath, COMMAND, "server", "--config", config], {
    name: "tunnel server",
    env,
  });
  await child.listening(address);
  const refused = async () =>
    (await (await fetch(`http://${hostPort(admin)}/status`)).json()).refusals.unknown_key ?? 0;
  return { address, child, refused };
}

/** Microseconds of each server's CPU for each connection. The servers take turns, batch by batch, to meet the same noise. */
async function costs(batches, loads) {
  const spent = () => loads.map(([{ child }]) => cpuSeconds(child.pid));
  let before;
  for (let turn = 0; turn < 2 * batches; turn++) {
    if (turn === batches) before = spent();
    for (const [{ address }, load] of loads) for (let count = 0; count < BATCH; count++) await load(address);
  }
  return spent().map((after, index) => ((after - before[index]) * 1e6) / (batches * BATCH));
}

export const handshakes = {
  name: "handshakes",
  title: "The server's CPU for one connection's handshake, µs",
  metrics: {
    memberOfMany: "a member, of 10,000",
    memberOfOne: "the only member",
    shared: "a shared key",
    strangerToMany: "a stranger, 10,000 members",
    strangerToOne: "a stranger, one member",
    unlistedToMany: "an unlisted identity, 10,000 members",
    unlistedToOne: "an unlisted identity, one member",
  },
  contenders: ["tunnel"],
  async measure({ scope }) {
    const { generateKeyPair, formatIdentity, formatPublicKey, logIn, sendHello } = await loadHandshakes();
    const [own, key] = [generateKeyPair(), randomBytes(32)];
    const members = Array.from({ length: MANY }, generateKeyPair);
    const identity = join(scope.tempFolder(), "identity");
    writeFileSync(identity, formatIdentity(own), { mode: 0o600 });
    const listing = (pairs) => ({
      identity,
      membersOnly: true,
      clients: pairs.map(({ publicKey }, index) => ({
        name: `m${index}`,
        publicKey: formatPublicKey(publicKey),
      })),
    });
    const many = await startServer(scope, listing(members));
    const one = await startServer(scope, listing(members.slice(-1)));
    const single = await startServer(scope, {}, { TUNNEL_KEY: key.toString("hex") });

    const as = (pair) => ({ identity: pair, serverKey: own.publicKey });
    const logIns = (credential) => (address) => logIn(address, credential);
    const hellos = (credential) => (address) => sendHello(address, credential);
    const onBoth = (load) => [many, one].map((server) => [server, load]);

    const [memberOfMany, memberOfOne, shared] = await costs(BATCHES.logIn, [
      ...onBoth(logIns(as(members.at(-1)))),
      [single, logIns({ key })],
    ]);
    const [strangerToMany, strangerToOne] = await costs(BATCHES.hello, onBoth(hellos()));
    const [unlistedToMany, unlistedToOne] = await costs(BATCHES.hello, onBoth(hellos(as(generateKeyPair()))));
    // Asked only now, since the status of 10,000 members costs more than a batch of hellos.
    for (const { refused } of [many, one]) {
      if ((await refused()) !== 4 * BATCHES.hello * BATCH) throw new Error("a hello was not tried");
    }
    return {
      memberOfMany,
      memberOfOne,
      shared,
      strangerToMany,
      strangerToOne,
      unlistedToMany,
      unlistedToOne,
    };
  },
};
