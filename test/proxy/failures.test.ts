import { expect, test } from "vitest";
import * as http from "../../src/proxy/http-replies.js";
import { failureReply } from "../../src/proxy/socks.js";

test.each([
  ["not_allowed", 2, 403],
  ["network_unreachable", 3, 502],
  ["host_unreachable", 4, 502],
  ["name_not_found", 4, 502],
  ["connection_refused", 5, 502],
  ["timed_out", 6, 504],
  ["unsupported", 7, 502],
  ["session_lost", 1, 502],
  ["no_link", 1, 503],
  ["shutting_down", 1, 503],
  ["stream_limit", 1, 503],
  ["buffer_limit", 1, 503],
  ["descriptor_limit", 1, 503],
  ["lookup_limit", 1, 503],
])("%s is SOCKS reply %i and HTTP status %i", (reason, code, status) => {
  expect([...failureReply(reason)]).toEqual([5, code, 0, 1, 0, 0, 0, 0, 0, 0]);
  const [head, body] = String(http.lastReply(http.failureReply(reason))).split("\r\n\r\n");
  expect(head).toMatch(`HTTP/1.1 ${status} `);
  expect(head).toMatch(`Content-Length: ${Buffer.byteLength(body)}\r\n`);
});
