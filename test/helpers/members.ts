import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { generateKeyPair } from "../../src/crypto/identity.js";
import { formatIdentity, formatPublicKey } from "../../src/crypto/key.js";
import { sodiumReady } from "../../src/crypto/sodium.js";
import { enrol } from "../../src/index.js";
import { folder } from "./files.js";
import { startClient, startServer } from "./library.js";
import { echoServer } from "./sockets.js";

await sodiumReady();

/** An identity's file, and its public key as text. */
export function newIdentity() {
  const pair = generateKeyPair();
  return {
    file: folder().write("identity", formatIdentity(pair)),
    publicKey: formatPublicKey(pair.publicKey),
  };
}

/** A server with a state, whose targets `db` and `web` echo. Its invitations name its own address. */
export async function startMemberServer(options = {}) {
  const echo = await echoServer();
  const all = {
    listen: "127.0.0.1:0",
    forward: [`db=${echo.address}`, `web=${echo.address}`],
    membersOnly: true,
    key: undefined,
    state: folder().path("state"),
    ...options,
  };
  const server = await startServer(all);
  const remote = `127.0.0.1:${server.address.port}`;
  const tokenFor = async (name, terms = {}) => (await server.invite(name, { remote, ...terms })).token;
  return Object.assign(server, {
    options: all,
    state: all.state,
    echo,
    remote,
    tokenFor,
    /** Resolves to a client's options. */
    admit: async (name, terms = {}) => enrolAnew(await tokenFor(name, terms)),
    listed: async () => (await server.members()).map(({ name, kind }) => `${kind} ${name}`),
  });
}

export const enrolAnew = (token, options = {}) =>
  enrol(token, { identity: folder().path("identity"), ...options });

/** A linked client. Unless it is told otherwise, its `port` leads to `db`. */
export async function startMember(enrolled, options = {}) {
  const client = await startClient({ key: undefined, listen: "0=db", ...enrolled, ...options });
  await client.logged("link up");
  return client;
}

/** Every file of a folder, by name. */
export const filesIn = (path) =>
  Object.fromEntries(readdirSync(path).map((name) => [name, readFileSync(join(path, name), "utf8")]));

/** Moves this process's calendar to a time, from which it runs on until the test ends. */
export function jumpTo(time) {
  const { now } = Date;
  const offset = time - now();
  const spy = vi.spyOn(Date, "now").mockImplementation(() => now() + offset);
  onTestFinished(() => spy.mockRestore());
}
