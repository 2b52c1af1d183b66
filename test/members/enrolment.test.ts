import { existsSync, readFileSync } from "node:fs";
import { connect } from "node:net";
import { expect, test, vi } from "vitest";
import { ON_ROLE } from "../../src/api/launch.js";
import { enrol } from "../../src/index.js";
import { formatToken, parseToken } from "../../src/members/token.js";
import { folder } from "../helpers/files.js";
import {
  enrolAnew,
  filesIn,
  jumpTo,
  newIdentity,
  startMember,
  startMemberServer,
} from "../helpers/members.js";
import { relay } from "../helpers/relay.js";
import { dial, echoed, freePort, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";
import { httpProxy } from "../helpers/web.js";

const HELLO = 1400;

test("of many enrolments that race with one token, exactly one wins", async () => {
  const server = await startMemberServer();
  const token = await server.tokenFor("laptop");
  const results = await Promise.allSettled(Array.from({ length: 6 }, () => enrolAnew(token)));
  expect(results.map(({ reason }) => reason?.code ?? "won").sort()).toEqual([
    ...Array(5).fill("TOKEN_SPENT"),
    "won",
  ]);
  expect(await server.listed()).toEqual(["member laptop"]);
  const { port } = await startMember(results.find(({ value }) => value).value);
  expect(await echoed(dial(port), "hello")).toBe("hello");
});

test("the operator hears of a token's second use that came before the first was on disk", async () => {
  let role;
  const server = await startMemberServer({ [ON_ROLE]: (made) => (role = made) });
  const token = await server.tokenFor("laptop");
  const turns = vi.spyOn(role, "change");
  role.change(() => until(() => turns.mock.calls.length >= 3));
  await Promise.allSettled([enrolAnew(token), enrolAnew(token)]);
  expect(server.logs.filter(({ msg }) => msg.includes("the token is spent"))).toMatchObject([
    { peer: "laptop" },
  ]);
});

test("two servers on one state spend a token once", async () => {
  const first = await startMemberServer();
  const front = await relay(first.address.port);
  const token = await first.tokenFor("laptop", { remote: front.address });
  const second = await startMemberServer({ state: first.state });
  const racing = [enrolAnew(token)];
  await until(() => front.links.length > 0);
  front.target = second.address.port;
  racing.push(enrolAnew(token));
  const results = await Promise.allSettled(racing);
  expect(results.map(({ reason }) => reason?.code ?? "won").sort()).toEqual(["TOKEN_SPENT", "won"]);
  expect([await first.listed(), await second.listed()]).toEqual([["member laptop"], ["member laptop"]]);
});

/** Cuts its first link once this many bytes have passed one way, and resets the others until `mended` is set. */
async function cutting(port, direction, limit, onFirst = () => {}) {
  const control = { mended: false, links: 0 };
  const front = await serve((near) => {
    const isFirst = control.links++ === 0;
    if (isFirst) onFirst();
    else if (!control.mended) return near.resetAndDestroy();
    const far = connect(port, "127.0.0.1").on("error", () => {});
    front.sockets.push(far);
    const [source, sink] = direction === "up" ? [near, far] : [far, near];
    sink.pipe(source);
    let left = isFirst ? limit : Infinity;
    source.on("data", (bytes) => {
      sink.write(bytes.subarray(0, left));
      left -= bytes.length;
      if (left < 0) for (const socket of [near, far]) socket.destroy();
    });
  });
  return Object.assign(control, { address: front.address });
}

test.each([
  ["the client's hello", "up", 700, "invitation"],
  ["the server's hello", "down", 700, "invitation"],
  ["the client's greeting", "up", HELLO + 700, "invitation"],
  ["the server's answer", "down", HELLO + 700, "member"],
])("an enrolment that is cut in %s can be run again", async (_step, direction, limit, kind) => {
  const server = await startMemberServer();
  const identity = folder().path("new/identity");
  let savedAtDial = "";
  const path = await cutting(
    server.address.port,
    direction,
    limit,
    () => (savedAtDial = readFileSync(identity, "utf8")),
  );
  const token = await server.tokenFor("laptop", { remote: path.address });
  await expect(enrol(token, { identity })).rejects.toThrow("cannot enrol at");
  expect(await server.listed()).toEqual([`${kind} laptop`]);

  path.mended = true;
  const { port } = await startMember(await enrol(token, { identity }));
  expect(await echoed(dial(port), "hello")).toBe("hello");
  expect(readFileSync(identity, "utf8")).toBe(savedAtDial);
});

test("an enrolment whose answer is lost tries again by itself", async () => {
  const server = await startMemberServer();
  const path = Object.assign(await cutting(server.address.port, "down", HELLO), { mended: true });
  await server.admit("laptop", { remote: path.address });
  expect([path.links, await server.listed()]).toEqual([2, ["member laptop"]]);
});

test("an expired token makes no identity, and still serves the machine that has spent it", async () => {
  const server = await startMemberServer();
  const token = await server.tokenFor("laptop", { valid: "1h" });
  const enrolled = await enrolAnew(token);
  const unused = await server.tokenFor("guest", { expires: "1h" });
  jumpTo(Date.now() + 3_600_000);
  const identity = folder().path("identity");
  for (const each of [token, unused])
    await expect(enrol(each, { identity })).rejects.toMatchObject({ code: "TOKEN_EXPIRED" });
  expect(existsSync(identity)).toBe(false);
  expect(await enrol(token, { identity: enrolled.identity })).toEqual(enrolled);
  expect(await server.listed()).toEqual(["member laptop"]);
});

test("the server holds a token to its own expiry, whatever the token says", async () => {
  const server = await startMemberServer();
  const token = parseToken(await server.tokenFor("laptop", { valid: "1ms" }));
  const extended = formatToken({ ...token, validUntil: Date.now() + 60_000 });
  await expect(enrolAnew(extended, { handshakeTimeout: "200ms" })).rejects.toMatchObject({
    code: "NO_ANSWER",
  });
  await server.logged("opens under none of our keys");
  expect(await server.listed()).toEqual([]);
});

test("a token stays spent through a restart, and for its own member once that is revoked", async () => {
  const listen = `127.0.0.1:${await freePort()}`;
  const first = await startMemberServer({ listen });
  const token = await first.tokenFor("laptop");
  const { identity } = await enrolAnew(token);
  await first.close();
  const server = await startMemberServer({ listen, state: first.state });
  await expect(enrolAnew(token)).rejects.toThrow("someone else may have used it");
  expect(await server.logged("the token is spent")).toMatchObject({ level: "warn", peer: "laptop" });
  await enrol(token, { identity });
  await server.revoke("laptop");
  await expect(enrol(token, { identity })).rejects.toMatchObject({ code: "TOKEN_SPENT" });
  expect(await server.listed()).toEqual([]);
});

test("a key that is a member's or the config's cannot enrol, and leaves the invitation open", async () => {
  const [own, listed] = [newIdentity(), newIdentity()];
  const server = await startMemberServer({
    identity: own.file,
    clients: [{ name: "ci", publicKey: listed.publicKey }],
  });
  const member = await server.admit("laptop");
  const token = await server.tokenFor("guest");
  const results = await Promise.allSettled(
    [member.identity, listed.file].map((identity) => enrol(token, { identity })),
  );
  expect(results.map(({ reason }) => reason.code)).toEqual(["REJECTED", "REJECTED"]);
  expect(await server.listed()).toEqual(["member laptop", "invitation guest", "member ci"]);
  expect(Object.keys(filesIn(server.state))).toEqual(["members"]);
});

test("an enrolment goes on to the next remote, through a proxy and a WebSocket, and its member can resume there", async () => {
  const server = await startMemberServer({ listen: "ws://127.0.0.1:0/door" });
  const [front, proxy] = [await relay(server.address.port), await httpProxy()];
  const remote = [`127.0.0.1:${await freePort()}`, `ws://${front.address}/door`];
  const enrolled = await enrolAnew(await server.tokenFor("laptop", { remote }), { via: proxy.address });
  expect([enrolled.remote, proxy.sockets.length]).toEqual([remote, 2]);

  const client = await startMember(enrolled, { remote: remote[1] });
  const socket = dial(client.port);
  expect(await echoed(socket, "before")).toBe("before");
  front.cut();
  expect(await echoed(socket, "after")).toBe("after");
  expect(server.status().peers).toMatchObject([{ name: "laptop", resumes: 1 }]);
});
