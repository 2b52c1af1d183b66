import { expect, test } from "vitest";
import { decodeRequest, encodeRequest } from "../../src/protocol/streams/request.js";

test.each([
  [{ kind: "forward", name: "dns", udp: true }, "0703646e73"],
  [{ kind: "connect", endpoint: { host: "a", port: 53 }, udp: true }, "0801610035"],
  [{ kind: "listen", endpoint: { host: "", port: 5353 }, udp: true }, "090014e9"],
  [
    { kind: "listen", endpoint: { host: "", port: 1 }, tickets: [Buffer.alloc(16, 7)] },
    `05000001${"07".repeat(16)}`,
  ],
])("the request %j is %s", (request, hex) => {
  expect(encodeRequest(request).toString("hex")).toBe(hex);
  expect(decodeRequest(Buffer.from(hex, "hex"))).toEqual(request);
});
