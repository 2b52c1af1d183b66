import { describe, expect, test } from "vitest";
import { program } from "../helpers/command.js";
import { folder } from "../helpers/files.js";
import { startPair } from "../helpers/library.js";
import { serve } from "../helpers/sockets.js";

const PAGE = "HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nhello";

describe.each([
  ["socks5", [], "127.0.0.1"],
  ["socks5h", [], "localhost"],
  ["socks4", [], "127.0.0.1"],
  ["socks4a", [], "localhost"],
  ["http", ["-p"], "localhost"],
  ["http", ["--fail"], "localhost"],
])("curl through %s:// with %j", (scheme, flags, host) => {
  async function start(options) {
    const site = await serve((socket) => socket.once("data", () => socket.end(PAGE)));
    const { port } = await startPair({ allow: `${host}:${site.port}` }, { socks: 0, ...options });
    return (login) => {
      const proxy = `${scheme}://${login}127.0.0.1:${port}`;
      const command = ["curl", "-qsS", ...flags, "-x", proxy, `http://${host}:${site.port}/`];
      return program(command, { env: { PATH: process.env.PATH } }).exited;
    };
  }

  test("loads a page", async () => {
    const curl = await start({});
    expect(await curl("")).toMatchObject({ code: 0, stdout: "hello" });
  });

  if (scheme.startsWith("socks4")) return;

  test("loads it only with the right password, where one is set", async () => {
    const curl = await start({ socksAuthFile: folder().write("users", "ann:sécret") });
    expect(await curl("ann:s%C3%A9cret@")).toMatchObject({ code: 0, stdout: "hello" });
    for (const login of ["", "ann:wrong@"]) {
      expect(await curl(login)).toMatchObject({
        stdout: "",
        stderr: expect.stringMatching(/SOCKS5|auth|407/),
      });
    }
  });
});
