import { randomBytes } from "node:crypto";
import { cpSync, existsSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test, vi } from "vitest";
import { ON_ROLE } from "../../src/api/launch.js";
import * as textFile from "../../src/config/text-file.js";
import { keyPairOf } from "../../src/crypto/identity.js";
import { formatIdentity, formatPublicKey, parseListedKey } from "../../src/crypto/key.js";
import { parseToken } from "../../src/members/token.js";
import { folder } from "../helpers/files.js";
import { KEY, startClient, startServer } from "../helpers/library.js";
import {
  enrolAnew,
  filesIn,
  jumpTo,
  newIdentity,
  startMember,
  startMemberServer,
} from "../helpers/members.js";
import { relay } from "../helpers/relay.js";
import { dial, echoed, freePort, outcome, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

const namesOf = async (client) => (await client.targets()).targets.map(({ name }) => name);

/** A stream that has echoed, and `ended`, which tells how it ends. */
async function openStream(port) {
  const socket = dial(port);
  expect(await echoed(socket, "hello")).toBe("hello");
  return { ended: outcome(socket).then(({ ending }) => ending) };
}

test("a member with no rules follows the server's, and one with a bare name has only that target", async () => {
  const server = await startMemberServer({ allowPublish: "nas" });
  const all = await startMember(await server.admit("all", { maxRate: "16Mbit" }));
  const one = await startMember(await server.admit("one", { forward: "db" }));
  expect([await namesOf(all), await namesOf(one)]).toEqual([["db", "web"], ["db"]]);
  expect((await all.targets()).publish).toEqual([]);
  expect((await outcome(one.connect("web"))).ending).toBe("UNKNOWN_TARGET");

  const { ended } = await openStream(one.port);
  const withoutDb = { ...server.options, forward: `mail=${server.echo.address}` };
  expect((await server.reload(async () => withoutDb)).changed).toEqual(["forward"]);
  expect([await namesOf(all), await namesOf(one), await ended]).toEqual([["mail"], [], "reset"]);
  await server.close({ timeoutMs: 0 });
  expect(await (await startMemberServer(withoutDb)).listed()).toEqual(["member all", "member one"]);
});

test("a server makes its state at the first invitation that it grants, and keeps no secret of a member's", async () => {
  const server = await startMemberServer();
  await expect(server.invite("laptop")).rejects.toThrow("give --remote");
  await expect(server.tokenFor("laptop", { forward: "dbb" })).rejects.toThrow(
    "neither a target of the server",
  );
  await expect(server.revoke("laptop")).rejects.toThrow("no member or invitation is named");
  expect([await server.members(), existsSync(server.state)]).toEqual([[], false]);

  const token = await server.tokenFor("laptop");
  const modes = ["", "identity", "members"].map((name) => statSync(join(server.state, name)).mode & 0o777);
  expect(modes).toEqual([0o700, 0o600, 0o600]);
  const { serverKey } = await enrolAnew(token);
  expect((await server.invite("guest")).remotes).toEqual([server.remote]);
  const secrets = [token.slice(50, 90), formatIdentity(parseToken(token).invitation), serverKey];
  const written = JSON.stringify([filesIn(server.state), server.logs]);
  expect(secrets.filter((secret) => written.includes(secret))).toEqual([]);
});

test("an invitation that would clash, or that has a mistake, changes nothing", async () => {
  const server = await startMemberServer({ membersOnly: false, clients: [{ name: "ci", key: KEY }] });
  await server.admit("home", { allowSite: "*.example.com" });
  await server.tokenFor("nas", { allowPublish: "files" });
  const before = filesIn(server.state);
  for (const [name, terms, message] of [
    ["home", {}, "is already a member"],
    ["nas", {}, "already has an open invitation"],
    ["ci", {}, "a key in the server's config"],
    ["a\nb", {}, "not a client's name"],
    ["new", { allowSite: "blog.example.com" }, "may both offer blog.example.com"],
    ["new", { allowPublish: "files" }, "may both offer files"],
    ["new", { allowPublish: "db" }, "both a target and in --allow-publish"],
    ["new", { expires: "11y" }, "not in range"],
    ["new", { alow: "public" }, 'did you mean "allow"'],
    ["new", { remote: `wss://host/${"a".repeat(3000)}` }, "over 2048 bytes"],
  ]) {
    await expect(server.tokenFor(name, terms)).rejects.toThrow(message);
  }
  await expect(server.revoke("ci")).rejects.toThrow("is in the server's config");
  await expect(server.reload({ ...server.options, clients: [{ name: "home", key: KEY }] })).rejects.toThrow(
    "has the name of an entry",
  );
  expect(filesIn(server.state)).toEqual(before);
  await expect((await startServer({ forward: 80 })).invite("new", { remote: 1 })).rejects.toThrow("--state");
});

test("one member reaches the service that another publishes", async () => {
  const server = await startMemberServer();
  const home = await startMember(await server.admit("home", { allowPublish: "nas" }), {
    listen: [],
    publish: `nas=${server.echo.address}`,
  });
  await home.whenUsable();
  const laptop = await startMember(await server.admit("laptop", { forward: "nas" }), { listen: "0=nas" });
  const { ended } = await openStream(laptop.port);
  await server.reload({ ...server.options, forward: "nas" });
  expect((await server.revoke("home")).warning).toContain("remove --forward nas");
  expect([await ended, await namesOf(laptop)]).toEqual(["reset", []]);
});

test("a revocation resets streams and closes ports before it returns, allows no resume, and spares the others", async () => {
  const port = await freePort();
  const server = await startMemberServer({ allowReverse: port });
  const front = await relay(server.address.port);
  const enrolled = await server.admit("laptop");
  const linked = await startMember(enrolled, { reverse: `${port}=${server.echo.address}` });
  const away = await startMember(enrolled, { remote: front.address, resumeTimeout: "2s" });
  const spared = dial((await startMember(await server.admit("other"))).port);
  await linked.whenUsable();
  const streams = await Promise.all([linked.port, port, away.port].map(openStream));
  front.refusing = true;
  front.cut();
  await away.logged("link down");

  expect(await server.revoke("laptop")).toMatchObject({ name: "laptop", kind: "member" });
  expect(server.status()).toMatchObject({ peers: [{ name: "other" }], ports: [{ kind: "link" }] });
  expect(filesIn(server.state).members).not.toContain("laptop");
  expect((await outcome(dial(port))).ending).toBe("ECONNREFUSED");
  front.refusing = false;
  expect(await Promise.all(streams.map(({ ended }) => ended))).toEqual(["reset", "reset", "reset"]);
  expect(away.status().peers[0].resumes).toBe(0);
  expect(await echoed(spared, "still here")).toBe("still here");
});

test("a revoked invitation enrols nobody", async () => {
  const server = await startMemberServer();
  const token = await server.tokenFor("laptop");
  await server.revoke("laptop");
  await expect(enrolAnew(token, { handshakeTimeout: "200ms" })).rejects.toThrow("may have been revoked");
  await server.logged("opens under none of our keys");
});

test("an expiry ends a membership with its open streams, and frees its name", async () => {
  const server = await startMemberServer();
  const enrolled = await server.admit("guest", { expires: "30d" });
  const { ended } = await openStream((await startMember(enrolled)).port);
  jumpTo(Date.parse((await server.members())[0].expires) - 300);
  await server.admit("staff", { expires: "10y" });
  expect(await ended).toBe("reset");
  const [guest, staff] = await server.members();
  expect(Date.now()).toBeGreaterThanOrEqual(Date.parse(guest.expires));
  expect([guest.expired, staff.expired, guest.lastAddress]).toEqual([
    true,
    false,
    expect.stringMatching(/^127/),
  ]);
  const restarted = await startMemberServer({ state: server.state });
  expect(await restarted.logged("members loaded")).toMatchObject({ file: join(server.state, "members") });
  expect(restarted.status().peers.map(({ name }) => name)).toEqual(["staff"]);
  await server.tokenFor("guest");
  expect(await server.listed()).toEqual(["member staff", "invitation guest"]);
});

test("the last time and address of members and shared keys outlive a restart, and damage to them stops nothing", async () => {
  const server = await startMemberServer({ membersOnly: false, key: KEY });
  await startMember(await server.admit("laptop"));
  await (await startClient({ remote: server.remote })).logged("link up");
  const seen = {
    lastSeen: expect.stringMatching(/^20/),
    lastAddress: expect.stringMatching(/^127\.0\.0\.1:/),
  };
  expect(await server.members()).toMatchObject([
    { name: "laptop", links: 1, ...seen },
    { name: "default", kind: "shared key", links: 1, ...seen },
  ]);
  await server.close();
  const restarted = await startMemberServer(server.options);
  expect(await restarted.members()).toMatchObject([
    { links: 0, ...seen },
    { links: 0, ...seen },
  ]);
  writeFileSync(join(server.state, "seen"), randomBytes(500));
  expect(await (await startMemberServer(server.options)).members()).toMatchObject([
    { lastSeen: null },
    { lastSeen: null },
  ]);
});

test("a server that drains writes nothing over its successor's list, and follows its revocations", async () => {
  const old = await startMemberServer();
  const { ended } = await openStream((await startMember(await old.admit("laptop"))).port);
  const drained = old.close();
  const server = await startMemberServer({ state: old.state });
  await expect(old.tokenFor("late")).rejects.toMatchObject({ code: "SHUTTING_DOWN" });
  await server.admit("new");
  await server.revoke("laptop");
  expect(await ended).toBe("reset");
  await drained;
  expect(await (await startMemberServer({ state: old.state })).listed()).toEqual(["member new"]);
});

test("a list that is damaged or gone under a running server changes no member, and is never overwritten", async () => {
  const server = await startMemberServer();
  const socket = dial((await startMember(await server.admit("laptop"))).port);
  const path = join(server.state, "members");
  const whole = readFileSync(path, "utf8");
  writeFileSync(path, `${whole}oops\n`);
  for (const change of [
    () => server.tokenFor("new"),
    () => server.revoke("laptop"),
    () => server.reload(server.options),
  ])
    await expect(change()).rejects.toThrow(`${path}:5: the list of members is damaged`);
  expect([readFileSync(path, "utf8"), await server.listed()]).toEqual([`${whole}oops\n`, ["member laptop"]]);
  rmSync(path);
  await expect(server.tokenFor("new")).rejects.toThrow("has gone");
  expect(await echoed(socket, "hello")).toBe("hello");
  writeFileSync(path, whole);
  await server.revoke("laptop");
});

const removeLine = ({ state }, name) =>
  writeFileSync(join(state, "members"), filesIn(state).members.replace(new RegExp(`.*"${name}".*`), ""));

test("another writer's revocation reaches the earlier generations, even if a command that fails is the first to see it", async () => {
  let role;
  const server = await startMemberServer({ [ON_ROLE]: (made) => (role = made) });
  await server.admit("laptop");
  const told = [];
  role.onChanged = async () => void told.push(role.handover.rules().keys);
  removeLine(server, "laptop");
  await expect(server.revoke("laptop")).rejects.toThrow("no member or invitation is named");
  expect(told.at(-1)).toEqual([]);
});

test("another writer's revocation is not lost to a read that fails, which is logged once", async () => {
  const server = await startMemberServer();
  await server.admit("laptop");
  const read = vi.spyOn(textFile, "readTextFile").mockRejectedValue(new Error("out of file descriptors"));
  removeLine(server, "laptop");
  const meanwhile = [await server.listed(), await server.listed()];
  read.mockRestore();
  expect([...meanwhile, await server.listed()]).toEqual([["member laptop"], ["member laptop"], []]);
  expect(server.logs.filter(({ msg }) => msg.includes("the members stay as they were"))).toHaveLength(1);
});

test("members without the server's identity stop the start, so that no new one takes its place", async () => {
  const server = await startMemberServer();
  await server.admit("laptop");
  rmSync(join(server.state, "identity"));
  await expect(startMemberServer({ state: server.state })).rejects.toThrow(
    "the server's identity is missing",
  );
});

test("nothing in a copy of a server's whole state lets a client in", async () => {
  const server = await startMemberServer();
  const { serverKey } = await server.admit("laptop");
  await server.tokenFor("guest");
  const { path, write } = folder();
  cpSync(server.state, path("copy"), { recursive: true });
  const client = { remote: server.remote, key: undefined };
  await expect(startClient({ ...client, identity: path("copy/identity"), serverKey })).rejects.toThrow(
    "each side needs an identity of its own",
  );
  for (const name of ["identity", "members"])
    await expect(startClient({ ...client, keyFile: path(`copy/${name}`) })).rejects.toThrow(
      /holds an identity|does not hold a key/,
    );

  const texts = new Set([serverKey, ...filesIn(path("copy")).members.match(/tunnel_public_[\w-]+/g)]);
  const ownSecret = Buffer.from(
    /^tunnel_identity_(.*)/m.exec(filesIn(path("copy")).identity)[1],
    "base64url",
  ).subarray(0, 32);
  const keys = [...texts].map(parseListedKey);
  const attempts = [
    ...[ownSecret, ...keys].map((key) => ({ key })),
    ...keys.map((key, index) => ({
      identity: write(String(index), formatIdentity(keyPairOf(key))),
      serverKey,
    })),
  ];
  for (const [index, attempt] of attempts.entries()) {
    const stranger = await startClient({ ...client, ...attempt });
    await until(() => server.status().refusals.unknown_key > index);
    await stranger.close({ timeoutMs: 0 });
  }
  expect([attempts.length, server.status().peers[0].wireBytesSent]).toEqual([9, 0]);
});

test("with no state, a config's public key logs in beside a shared key, and a reload revokes it", async () => {
  const [own, laptop] = [newIdentity(), newIdentity()];
  const shared = { name: "ci", key: KEY };
  const clients = [shared, { name: "laptop", publicKey: laptop.publicKey, forward: "db" }];
  const server = await startMemberServer({
    membersOnly: false,
    state: undefined,
    identity: own.file,
    clients,
  });
  const member = await startMember({
    remote: server.remote,
    identity: laptop.file,
    serverKey: own.publicKey,
  });
  expect(await namesOf(await startClient({ remote: server.remote }))).toEqual(["db", "web"]);
  expect(await namesOf(member)).toEqual(["db"]);
  const { ended } = await openStream(member.port);
  expect((await server.reload(async () => ({ ...server.options, clients: [shared] }))).changed).toEqual([
    "clients",
  ]);
  expect(await ended).toBe("reset");
});

test("a server with 10,000 members starts, invites and revokes, while a stream goes on", async () => {
  const first = await startMemberServer();
  const enrolled = await first.admit("laptop");
  await first.close();
  const lines = Array.from({ length: 10_000 }, (_, index) =>
    JSON.stringify({
      member: `m${index}`,
      publicKey: formatPublicKey(randomBytes(32)),
      expires: null,
      rules: { forward: "db" },
    }),
  );
  writeFileSync(join(first.state, "members"), `${lines.join("\n")}\n`, { flag: "a" });
  const server = await startMemberServer({ state: first.state });
  const socket = dial((await startMember(enrolled, { remote: server.remote })).port);
  await server.admit("new");
  await server.revoke("m5000");
  expect(await echoed(socket, "hello")).toBe("hello");
  const listed = await server.listed();
  expect([listed.length, listed.at(-1), listed.includes("member m5000")]).toEqual([
    10_001,
    "member new",
    false,
  ]);
});

test("a member's lanes join its session", async () => {
  const sink = await serve((socket) => socket.resume());
  const server = await startMemberServer({ forward: `db=${sink.address}` });
  // A long path on which one connection has little in flight, as under loss.
  const path = await serve((near) => {
    const far = dial(server.address.port).on("data", (bytes) => setTimeout(() => near.write(bytes), 20));
    near.on("data", (bytes) => {
      near.pause();
      setTimeout(() => far.write(bytes, () => near.resume()), 20);
    });
  });
  const socket = dial((await startMember(await server.admit("laptop"), { remote: path.address })).port);
  await until(() => {
    if (!socket.writableNeedDrain) socket.write(Buffer.alloc(1 << 20));
    return server.status().peers[0].lanes > 0;
  });
  expect(server.status()).toMatchObject({ peers: [{ name: "laptop", sessions: 1 }], refusals: {} });
});
