import { expect, test } from "vitest";
import { parseTarget } from "../../src/proxy/http-message.js";
import { parseAuthority, parseHost } from "../../src/proxy/request.js";

// Pure functions: nothing here is looked up or dialled.

const sentAsUtf8 = (text) => Buffer.from(text).toString("latin1");

test.each([
  ["[::1]", "::1"],
  ["a.test\0", "a.test"],
  [sentAsUtf8("bücher.test"), "xn--bcher-kva.test"],
  [sentAsUtf8("bücher.test/x"), undefined],
  ["b\xfccher.test", undefined],
  ["a.test\0b.test", undefined],
  ["", undefined],
])("the host %j is %s", (sent, host) => {
  expect(parseHost(sent)).toBe(host);
});

test.each([
  ["[::1]:443", { host: "::1", port: 443 }],
  ["::1:443", { host: "::1", port: 443 }],
  ["a.test:443/", { host: "a.test", port: 443 }],
  ["a.test", undefined],
  ["::1", undefined],
  [":443", undefined],
  ["a.test:65536", undefined],
])("CONNECT %s is for %j", (text, endpoint) => {
  expect(parseAuthority(text)).toEqual(endpoint);
});

test.each([
  ["GET", "http://a.test", "a.test", 80, "/"],
  ["GET", "http://a.test:?b", "a.test", 80, "/?b"],
  ["GET", "http://b.test:1@c@a.test:81/d@e", "a.test", 81, "/d@e"],
  ["GET", "ws://[::1]/b", "::1", 80, "/b"],
  ["OPTIONS", "http://a.test", "a.test", 80, "*"],
])("%s %s asks %s on port %i for %s", (method, url, host, port, path) => {
  expect(parseTarget(method, url)).toMatchObject({ endpoint: { host, port }, path });
});
