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

test("no lookup waits for another", async () => {
  const { resolver, answer } = manual();
  for (let index = 0; index < 1000; index++) resolver.resolve(`${index}.test`, () => {});
  const good = resolve(resolver, "good.test");
  answer.get("good.test")(["127.0.0.1", "127.0.0.1"]);
  expect(await good).toEqual(["127.0.0.1"]);
});

test("a lookup is stopped when its last caller withdraws, and its late answer reaches nobody", async () => {
  const calls = [];
  const resolver = new Resolver((_, signal) => new Promise((found) => calls.push({ signal, found })));
  const [first, second] = [1, 2].map(() => resolver.resolve("a.test", () => {}));
  first();
  expect(calls[0].signal.aborted).toBe(false);
  second();
  expect(calls[0].signal.aborted).toBe(true);
  const later = resolve(resolver, "a.test");
  calls[0].found(["127.0.0.2"]);
  calls[1].found(["127.0.0.3"]);
  expect(await later).toEqual(["127.0.0.3"]);
});

test("no more than 1024 names wait", async () => {
  const { resolver } = manual();
  for (let index = 0; index < 1024; index++) resolver.resolve(`${index}.test`, () => {});
  expect(await resolve(resolver, "more.test")).toBe("lookup_limit");
});
