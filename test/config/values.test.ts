import { expect, test } from "vitest";
import { flagOf, TABLES } from "../../src/config/schema.js";
import { validate } from "../../src/config/validate.js";

const parse = (role, name, value) => validate(TABLES[role], { [name]: value }, flagOf)[name];
const local = (port) => ({ host: "localhost", port });
const loopback = (port) => ({ host: "127.0.0.1", port });
const named = (name) => ({ kind: "forward", name });

test.each([
  ["client", "heartbeat", "500ms", 500],
  ["client", "heartbeat", "15s", 15_000],
  ["client", "heartbeat", "2m", 120_000],
  ["client", "heartbeat", "1.5", 1500],
  ["client", "heartbeat", 20, 20_000],
  ["client", "resumeTimeout", 0, 0],
  ["client", "maxBuffer", "2GiB", 2 ** 31],
  ["client", "logStreams", "yes", true],
  ["server", "listen", 9000, [{ host: "", port: 9000 }]],
  ["server", "listen", "[::1]:0", [{ host: "::1", port: 0 }]],
  ["server", "listen", "fd:3", [{ fd: 3 }]],
  ["server", "admin", 9090, loopback(9090)],
  [
    "server",
    "forward",
    [80, "db=unix:/a=b", "unix:/c=d"],
    [
      { name: "", target: local(80) },
      { name: "db", target: { path: "/a=b" } },
      { name: "", target: { path: "/c=d" } },
    ],
  ],
  ["client", "listen", 1080, [{ address: loopback(1080), request: named("") }]],
  ["client", "listen", "unix:/run/a=db", [{ address: { path: "/run/a" }, request: named("db") }]],
  ["client", "listen", "unix:/a=b/c", [{ address: { path: "/a=b/c" }, request: named("") }]],
  [
    "client",
    "listen",
    "1=[::1]:2",
    [{ address: loopback(1), request: { kind: "connect", endpoint: { host: "::1", port: 2 } } }],
  ],
  ["client", "reverse", "8080=3000", [{ bind: { host: "", port: 8080 }, target: local(3000) }]],
  ["client", "stdio", true, named("")],
])("the %s reads %s %j", (role, name, given, expected) => {
  expect(parse(role, name, given)).toEqual(expected);
});

test.each([
  ["client", "heartbeat", "0", "in range"],
  ["client", "heartbeat", "15 moons", "write 500ms"],
  ["client", "heartbeat", "-1", "a duration"],
  ["client", "drainTimeout", "9999h", "in range"],
  ["client", "heartbeat", null, "found null"],
  ["client", "heartbeat", [1], "takes one value"],
  ["client", "chunkSize", 1000, "power of two"],
  ["client", "chunkSize", 256, "power of two"],
  ["client", "maxStreams", "1e3", "whole number"],
  ["client", "maxBuffer", 512, "1MiB or more"],
  ["client", "remote", "host", "has no port"],
  ["client", "remote", "http://host:80", "write host:80 or ws://host:80"],
  ["client", "remote", "host:0", "cannot be dialled"],
  ["client", "remote", "::1:80", "[IPV6]:PORT"],
  ["client", "listen", "1=unix:/run/docker.sock", "cannot choose a Unix path"],
  ["client", "stdio", "unix:/run/docker.sock", "cannot choose a Unix path"],
  ["client", "reverse", "unix:/tmp/x=80", "cannot choose a Unix path"],
  ["client", "reverse", "8080/udp", "PORT=HOST:PORT"],
  ["server", "allowBind", "maybe", "true or false"],
  ["server", "allow", true, "expected RULE"],
  ["server", "forward", "=80", "a target's name"],
])("the %s refuses %s %j", (role, name, given, hint) => {
  expect(() => parse(role, name, given)).toThrow(hint);
  expect(() => parse(role, name, given)).toThrow(`${flagOf(name)}: `);
});
