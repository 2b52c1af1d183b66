import { expect, test } from "vitest";
import { addressBlocks } from "../../src/config/web-values.js";
import { formatAddress } from "../../src/net/address.js";
import { forwardedSource } from "../../src/web/forwarded.js";

const TRUSTED = ["10.0.0.0/8", "fd00::/8"].flatMap(addressBlocks);

test.each([
  ["192.0.2.9", "192.0.2.1", "192.0.2.9:5"],
  ["10.0.0.1", "", "10.0.0.1:5"],
  ["10.0.0.1", "192.0.2.1, 192.0.2.2", "192.0.2.2:0"],
  ["10.0.0.1", "192.0.2.1,192.0.2.2 , fd00::1, ::ffff:10.0.0.2", "192.0.2.2:0"],
  ["10.0.0.1", "10.0.0.3, 10.0.0.2", "10.0.0.3:0"],
  ["10.0.0.1", "192.0.2.1:4321", "192.0.2.1:4321"],
  ["fd00::1", "[2001:DB8::1]:4321", "[2001:db8::1]:4321"],
  ["10.0.0.1", "192.0.2.1, unknown, 10.0.0.2", "10.0.0.2:0"],
  ["10.0.0.1", "192.0.2.1:99999", "10.0.0.1:5"],
  ["10.0.0.1", "fe80::1%text", "10.0.0.1:5"],
])("from %s, X-Forwarded-For: %s means %s", (host, header, source) => {
  expect(formatAddress(forwardedSource({ host, port: 5 }, header, TRUSTED))).toBe(source);
});
