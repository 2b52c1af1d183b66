import { expect, test } from "vitest";
import { CookieJar } from "../../src/web/cookies.js";

function after(...answers) {
  const jar = new CookieJar();
  for (const lines of answers) jar.keep(lines);
  return jar.pairs;
}

test("a cookie stays until it is replaced or removed", () => {
  expect(after(["a=1; Path=/; Secure", "b = x=y "], [])).toEqual(["a=1", "b=x=y"]);
  expect(after(["a=1", "b=2"], ["a=3"])).toEqual(["b=2", "a=3"]);
  expect(after(["a=1", "b=2"], ["a=; Max-Age=0", "b=2; Expires=Thu, 01 Jan 1970 00:00:00 GMT"])).toEqual([]);
  expect(after(["a=1; Max-Age=60; Expires=Thu, 01 Jan 1970 00:00:00 GMT"])).toEqual(["a=1"]);
});

test("what could not be sent back is not kept", () => {
  expect(after(["no value", "=1", "a=\x01", "b=é", `c=${"x".repeat(5000)}`])).toEqual([]);
});

test("past 16 cookies or 4 KiB, the oldest goes", () => {
  const many = Array.from({ length: 100 }, (_, index) => `c${index}=1`);
  expect(after(many)).toEqual(many.slice(-16));
  const large = ["a", "b", "c"].map((name) => `${name}=${"x".repeat(2000)}`);
  expect(after(large)).toEqual(large.slice(1));
});

test.each([
  [[], undefined],
  [["a=1"], 300_000],
  [["a=1; Max-Age=90", "b=2; Max-Age=30"], 10_000],
  [["a=1; Max-Age=1"], 1000],
  [["a=1; Expires=Fri, 01 Jan 2999 00:00:00 GMT"], 300_000],
])("the cookies %j are renewed every %s ms", (lines, interval) => {
  const jar = new CookieJar();
  jar.keep(lines);
  expect(jar.renewalInterval).toBe(interval);
});
