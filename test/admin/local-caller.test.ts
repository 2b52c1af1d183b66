import { expect, test } from "vitest";
import { objectionTo } from "../../src/admin/local-caller.js";

test.each([
  ["127.0.0.1", { host: "localhost:9090" }],
  ["::1", { host: "[::1]:9090" }],
  ["::ffff:127.0.0.1", { host: "127.0.0.1" }],
  ["127.0.0.1", {}],
  ["127.0.0.1", { host: "localhost", "sec-fetch-site": "none" }],
  [null, { host: "anything" }],
])("a caller at %s with %j may see the streams", (source, headers) => {
  expect(objectionTo(source, headers)).toBeUndefined();
});

test.each([
  ["192.0.2.1", { host: "localhost" }],
  ["::ffff:192.0.2.1", { host: "localhost" }],
  ["", { host: "localhost" }],
  ["127.0.0.1", { host: "rebound.test:9090" }],
  ["127.0.0.1", { host: "localhost.rebound.test" }],
  ["127.0.0.1", { host: "127.0.0.1.rebound.test" }],
  ["127.0.0.1", { host: "0.0.0.0:9090" }],
  ["127.0.0.1", { host: "" }],
  ["127.0.0.1", { host: "localhost", origin: "null" }],
  ["127.0.0.1", { host: "localhost", referer: "http://page.test/" }],
  ["127.0.0.1", { host: "localhost", "sec-fetch-site": "cross-site" }],
  ["127.0.0.1", { host: "localhost", "sec-fetch-site": "same-site" }],
  ["127.0.0.1", { host: "localhost", "x-forwarded-for": "192.0.2.1" }],
  [null, { host: "localhost", forwarded: "for=192.0.2.1" }],
  [null, { host: "localhost", origin: "http://page.test" }],
])("a caller at %j with %j may not", (source, headers) => {
  expect(objectionTo(source, headers)).toEqual(expect.any(String));
});
