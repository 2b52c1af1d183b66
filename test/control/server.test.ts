import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { ask } from "../../src/control/client.js";
import { receive, send } from "../../src/control/messages.js";
import { proveSecret } from "../../src/control/proof.js";
import { createControlServer, dispatch } from "../../src/control/server.js";
import { openControlSocket } from "../../src/control/socket.js";
import { badConfig } from "../../src/errors.js";
import { folder } from "../helpers/files.js";
import { dial, exchange, serve } from "../helpers/sockets.js";

const HANDLERS = {
  identify: () => ({ pid: 1, draining: false }),
  echo({ text }, progress) {
    progress({ step: 1 });
    return { text };
  },
  fail: () => Promise.reject(badConfig("no good")),
};
const handle = (request, progress) => dispatch(HANDLERS, request, progress);

async function listening(secret = undefined) {
  const path = folder().path("control");
  const server = createControlServer(handle, secret).listen(path);
  onTestFinished(() => void server.close());
  await once(server, "listening");
  return path;
}

test("a request gets its progress and its result, or an error with its code", async () => {
  const path = await listening();
  const reports = [];
  const request = { command: "echo", text: "\u00e9\n".repeat(9000), fromALaterRelease: true };
  expect(await ask(path, request, { onProgress: (each) => reports.push(each) })).toEqual({
    text: request.text,
  });
  expect(reports).toEqual([{ step: 1 }]);
  await expect(ask(path, { command: "fail" })).rejects.toMatchObject({
    code: "BAD_CONFIG",
    message: "no good",
  });
  await expect(ask(path, { command: "constructor" })).rejects.toMatchObject({ code: "UNSUPPORTED" });
});

test.each([
  ["nothing", ""],
  ["HTTP", "GET / HTTP/1.1\r\n\r\n"],
  ["binary", Buffer.from([0, 255, 200, 10])],
  ["null", "null\n"],
  ["no version", '{"command":"echo"}\n'],
  ["no command", '{"version":1,"command":["echo"]}\n'],
  ["deep nesting", `${"[".repeat(60_000)}\n`],
  ["an endless line", "x".repeat(4 << 20)],
])("%s gets an error, and the next caller is served", async (_, garbage) => {
  const path = await listening();
  const { text } = await exchange(dial({ path }), garbage);
  expect(JSON.parse(text)).toEqual({ version: 1, error: { code: "REJECTED", message: expect.any(String) } });
  expect(await ask(path, { command: "echo", text: "still" })).toEqual({ text: "still" });
});

test("a crowd of silent callers makes way for one that speaks", async () => {
  const path = await listening();
  const crowd = Array.from({ length: 200 }, () => dial({ path }).on("error", () => {}));
  await once(crowd[100].resume(), "end");
  expect(await ask(path, { command: "echo", text: "through" })).toEqual({ text: "through" });
});

test("processes that start together each get a path of their own", async () => {
  const { path } = folder();
  const paths = ["a", "b", "c"].map(path);
  const results = await Promise.allSettled([1, 2, 3, 4].map(() => openControlSocket(paths, handle)));
  for (const { value } of results) onTestFinished(() => value?.close());
  expect(results.map(({ value, reason }) => value?.path ?? reason.code).sort()).toEqual([
    ...paths,
    "ADDRESS_IN_USE",
  ]);
});

test.each([
  ["the secret", "right", { result: { text: "in" } }],
  ["another secret", "wrong", { error: { code: "REJECTED" } }],
])("on a pipe, a caller with %s gets %j", async (_, secret, answer) => {
  const socket = dial({ path: await listening("right") });
  const messages = receive(socket, 1000);
  await proveSecret(socket, messages, secret, "command").catch(() => {});
  send(socket, { command: "echo", text: "in" });
  let last;
  for await (last of messages);
  expect(last).toMatchObject(answer);
});

test("a pipe that sends the caller's own proof back is not believed", async () => {
  const mirror = await serve((socket) => socket.pipe(socket));
  const socket = dial(mirror.port);
  await expect(proveSecret(socket, receive(socket, 1000), "right", "command")).rejects.toThrow("secret");
});
