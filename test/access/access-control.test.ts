import { expect, test, vi } from "vitest";
import { AccessControl } from "../../src/access/access-control.js";
import { dial } from "../../src/net/dial.js";
import { Resolver } from "../../src/net/resolver.js";
import { parseRule } from "../../src/net/rule.js";
import { serve } from "../helpers/sockets.js";

const accessWith = (rule, lookUp) =>
  new AccessControl({ allow: [parseRule(rule)] }, new Resolver(lookUp), () => []);
const locate = (access, host, port = 80) => new Promise((done) => access.locate({ host, port }, done));

test("the address that was checked is the one dialled, whatever a second answer would be", async () => {
  const allowed = await serve(undefined, { host: "127.0.0.2" });
  const lookUp = vi.fn().mockResolvedValueOnce(["127.0.0.3", "127.0.0.2"]).mockResolvedValue(["127.0.0.3"]);
  const access = accessWith("127.0.0.2:*", lookUp);
  const target = { host: "shifty.test", port: allowed.port };
  const call = () =>
    new Promise((done) => dial(target, (_, found) => access.locate(target, found), 20_000, done));
  const socket = await call();
  expect([socket.remoteAddress, lookUp.mock.calls.length]).toEqual(["127.0.0.2", 1]);
  socket.destroy();
  expect(await call()).toBe("not_allowed");
});

test.each([
  ["db.test:80", "other.test"],
  ["public:443", "a.test"],
  ["public", "/run/a.sock"],
  ["public", ""],
])("under %s, %j is refused without a lookup", async (rule, host) => {
  const lookUp = vi.fn();
  expect(await locate(accessWith(rule, lookUp), host)).toBe("not_allowed");
  expect(lookUp).not.toHaveBeenCalled();
});

test("an answer is judged by the rules that stand when it arrives", async () => {
  const access = accessWith("db.test:80", async () => ["127.0.0.1"]);
  const located = locate(access, "db.test");
  access.setPolicy({ allow: [] });
  expect(await located).toBe("not_allowed");
});
