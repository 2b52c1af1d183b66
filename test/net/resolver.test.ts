import { expect, test, vi } from "vitest";
import { Resolver } from "../../src/net/resolver.js";

const resolve = (resolver, host) => new Promise((done) => resolver.resolve(host, done));

/** A resolver whose lookups finish when the test calls `answer.get(name)`. */
function manual() {
  const answer = new Map();
  return { answer, resolver: new Resolver((name) => new Promise((found) => answer.set(name, found))) };
}

test("addresses and localhost need no lookup", async () => {
  const { resolver, answer } = manual();
  expect(await resolve(resolver, "::1")).toEqual(["::1"]);
  expect(await resolve(resolver, "LOCALHOST.")).toEqual(["127.0.0.1", "::1"]);
  expect(answer.size).toBe(0);
});

test("callers who wait together share a lookup, and a later one gets a fresh answer", async () => {
  const resolver = new Resolver(
    vi.fn().mockResolvedValueOnce(["127.0.0.2"]).mockResolvedValue(["127.0.0.3"]),
  );
  const together = await Promise.all([resolve(resolver, "a.test"), resolve(resolver, "a.test")]);
  expect([...together, await resolve(resolver, "a.test")].flat()).toEqual([
    "127.0.0.2",
    "127.0.0.2",
    "127.0.0.3",
  ]);
});

test("a failed lookup and an empty answer both mean that the name was not found", async () => {
  const resolver = new Resolver(vi.fn().mockRejectedValueOnce(new Error("no")).mockResolvedValue([]));
  expect(await resolve(resolver, "a.test")).toBe("name_not_found");
  expect(await resolve(resolver, "a.test")).toBe("name_not_found");
});

test("eight lookups run at once, and one that is withdrawn while queued never runs", async () => {
  const { resolver, answer } = manual();
  const results = Array.from({ length: 8 }, (_, index) => resolve(resolver, `${index}.test`));
  resolver.resolve("withdrawn.test", () => {})();
  resolver.resolve("queued.test", () => {});
  expect(answer.size).toBe(8);
  answer.get("0.test")(["127.0.0.1"]);
  await results[0];
  expect([...answer.keys()].slice(8)).toEqual(["queued.test"]);
});

test("no more than 1024 names wait", async () => {
  const { resolver } = manual();
  for (let index = 0; index < 1024; index++) resolver.resolve(`${index}.test`, () => {});
  expect(await resolve(resolver, "more.test")).toBe("lookup_limit");
});
