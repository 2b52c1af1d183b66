import { expect, test } from "vitest";
import { defaultMaxBuffer } from "../../src/config/memory.js";
import { forward, reverse } from "../../src/config/routes.js";
import { keyFrom } from "../../src/config/secrets.js";
import { service, site } from "../../src/config/sites.js";

const BOTH = ["http", "https"];

test.each([
  ["a.test=3000", "a.test", BOTH, { host: "localhost", port: 3000 }],
  ["HTTPS://A.Test.:443/=web", "a.test", ["https"], { host: "web", port: 0 }],
  ["http://*.a.test = [::1]", "*.a.test", ["http"], { host: "::1", port: 0 }],
  [
    "bücher.test=192.0.2.1/proxy-protocol",
    "xn--bcher-kva.test",
    BOTH,
    { host: "192.0.2.1", port: 0, proxyProtocol: true },
  ],
  [
    "a.test=unix:/run/web.sock/proxy-protocol",
    "a.test",
    BOTH,
    { path: "/run/web.sock", proxyProtocol: true },
  ],
])("the site %s is understood", (text, name, schemes, target) => {
  expect(site(text)).toEqual({ site: name, schemes, target });
});

test.each([
  [site, "a.test", "NAME=HOST:PORT"],
  [site, "a.*.test=80", "a site's name"],
  [site, "a.test/blog=80", "a site's name"],
  [site, "a.test=53/udp", "a TCP address"],
  [service, "nas=localhost", "has no port"],
  [service, "445=localhost:445", "a target's name"],
  [forward, "53/udp/proxy-protocol", "no PROXY header"],
  [reverse, "1080-1090", "PORT=HOST:PORT"],
])("case %# is refused with its remedy", (parse, text, remedy) => {
  expect(() => parse(text)).toThrow(remedy);
});

test("a socket that is named proxy-protocol keeps its path", () => {
  expect(forward("unix:/run/proxy-protocol").target).toEqual({ path: "/run/proxy-protocol" });
});

test("a key may start with 0x", () => {
  expect(keyFrom(`0x${"ab".repeat(32)}`, "TUNNEL_KEY")).toEqual(Buffer.alloc(32, 0xab));
});

test("the default budget follows a container's limit", () => {
  const inMiB = (limit) => defaultMaxBuffer(limit * 2 ** 20) / 2 ** 20;
  expect([0, 32, 128, 512, 4096, 2 ** 44].map(inMiB)).toEqual([512, 4, 16, 112, 512, 512]);
});
