import { describe, expect, test } from "vitest";
import { daemon, program } from "../helpers/command.js";
import { startServer } from "../helpers/library.js";
import { dial, echoed, echoServer, freePort, outcome } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

const LIMITED = ["sh", "-c", 'ulimit -n 128 && exec "$@"', "sh"];

describe.runIf(process.platform === "linux")("near the limit of descriptors", () => {
  test("idle connections to other ports turn no refusal into a clean end, and starve no health check", async () => {
    const server = await startServer({ forward: (await echoServer()).address });
    const [socks, admin] = [await freePort(), await freePort()];
    const args = [
      "client",
      "--remote",
      server.address.port,
      "--listen",
      0,
      "--socks",
      socks,
      "--admin",
      admin,
    ];
    const client = await daemon(args, { wrap: LIMITED });
    await client.logged("link up");
    const port = client.logs.find(
      (line) => line.msg === "listening" && ![socks, admin].includes(line.port),
    ).port;
    const first = dial(port);
    await echoed(first, "x");
    await Promise.allSettled(Array.from({ length: 128 }, () => echoed(dial(port), "x")));

    for (let count = 0; count < 40; count++) for (const other of [socks, admin]) dial(other);
    const endings = await Promise.all(Array.from({ length: 20 }, () => outcome(dial(port))));
    expect(new Set(endings.map(({ ending }) => ending))).toEqual(new Set(["reset"]));
    await until(
      async () => {
        const check = dial(admin);
        check.write("GET /healthz HTTP/1.0\r\n\r\n");
        return (await outcome(check)).text.endsWith("ok\n");
      },
      "a health check",
      4000,
    );
    expect(await echoed(first, "unharmed")).toBe("unharmed");
  });

  test("connections that a listener's owner would keep are reset, whoever holds the other descriptors", async () => {
    const port = await freePort();
    const script = `
      import { openSync } from "node:fs";
      import { listen } from ${JSON.stringify(new URL("../../dist/net/listen.js", import.meta.url).href)};
      await listen({ host: "127.0.0.1", port: ${port} }, "", (socket) => socket.write("kept"));
      while (openSync("/dev/null") < 100);
      console.log("ready");`;
    const child = program([...LIMITED, process.execPath, "--input-type=module", "-e", script]);
    await new Promise((ready) => child.stdout.once("data", ready));
    const fates = Array.from({ length: 60 }, () => dial(port)).map(
      (socket) =>
        new Promise((done) => outcome(socket.on("data", () => done("kept"))).then((o) => done(o.ending))),
    );
    expect(new Set(await Promise.all(fates))).toEqual(new Set(["kept", "reset"]));
  });
});
