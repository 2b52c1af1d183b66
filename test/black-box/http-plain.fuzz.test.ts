import fc from "fast-check";
import { expect, test } from "vitest";
import { damaged } from "../helpers/fuzzed-input.js";
import { startPair } from "../helpers/library.js";
import { concat } from "../helpers/proxy.js";
import { dial, exchange, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

const RUNS = { seed: 9112, numRuns: process.env.SOAK ? 10_000 : 150, endOnFailure: true };

const FRAMINGS = [
  "\r\n",
  "Content-Length: 4\r\n\r\nbody",
  "Transfer-Encoding: chunked\r\nTrailer: A\r\n\r\n4\r\nbody\r\n0\r\nA: b\r\n\r\n",
];
const HEADERS = [
  "",
  "Connection: close\r\n",
  "Connection: Upgrade\r\nUpgrade: a\r\n",
  "Expect: 100-continue\r\n",
];
const message = (...firstLines) =>
  fc
    .tuple(...[firstLines, HEADERS, FRAMINGS].map((list) => fc.constantFrom(...list)))
    .map(([line, ...rest]) => `${line}\r\n${rest.join("")}`);
const upTo = (maxLength, messages) =>
  fc.array(fc.oneof(messages, damaged(messages)), { minLength: 1, maxLength }).map((all) => concat(...all));

test("whatever an application and its target say, their connection ends and leaves no stream", async () => {
  let answer;
  const target = await serve((socket) => socket.resume().end(answer));
  // Under a rule for a name, no other name is looked up.
  const at = `localhost:${target.port}`;
  const { port, client } = await startPair({ allow: at }, { socks: 0 });
  const requests = message(
    ...["GET", "HEAD", "PUT"].map((method) => `${method} http://${at}/a HTTP/1.1`),
    `POST http://${at} HTTP/1.0`,
    `CONNECT ${at} HTTP/1.1`,
  );
  const responses = message(...[100, 101, 103, 200, 204, 304].map((status) => `HTTP/1.1 ${status} Words`));
  await fc.assert(
    fc.asyncProperty(upTo(4, requests), upTo(2, responses), async (sent, answered) => {
      answer = answered;
      const socket = dial(port);
      const { text, ending } = await exchange(socket, concat("GET http://a.test/ HTTP/1.1\r\n\r\n", sent));
      socket.destroy();
      if (ending !== "reset") expect(text).toMatch(/^HTTP\/1.1 403 /);
    }),
    RUNS,
  );
  expect(target.sockets.length).toBeGreaterThan(RUNS.numRuns / 3);
  await until(() => client.status().peers[0].streams === 0);
});
