import { once } from "node:events";
import { describe, expect, test } from "vitest";
import { encodeProxyHeader } from "../../src/proxy/proxy-header.js";
import { startClient, startPair, startServer } from "../helpers/library.js";
import { concat } from "../helpers/proxy.js";
import { dial, echoServer, exchange, freePort, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

const header = (host, port, destinationPort) =>
  encodeProxyHeader({ source: { host, port }, destination: { host: "127.0.0.1", port: destinationPort } });

describe("--proxy-protocol", () => {
  test.each(["named", "chosen"])("tells a %s target where the link came from", async (kind) => {
    const target = await echoServer();
    const { server, link, port } = await startPair(
      { forward: `db=${target.address}`, allow: target.address, proxyProtocol: true },
      { listen: `0=${kind === "named" ? "db" : target.address}` },
      { from: () => "127.0.0.7" },
    );
    const expected = header("127.0.0.7", link.links[0].far.localPort, server.address.port);
    expect((await exchange(dial(port), "hi")).bytes).toEqual(concat(expected, "hi"));
  });

  test("on a client tells a reverse forward's target who called the server", async () => {
    const reverse = `0=${(await echoServer()).address}`;
    const { client } = await startPair({ allowReverse: "*" }, { reverse, proxyProtocol: true });
    const { port } = await client.logged("reverse port open");
    const caller = dial({ host: "127.0.0.1", port, localAddress: "127.0.0.8" });
    await once(caller, "connect");
    const expected = header("127.0.0.8", caller.localPort, port);
    expect((await exchange(caller, "hi")).bytes).toEqual(concat(expected, "hi"));
  });
});

describe("/proxy-protocol behind a target", () => {
  const SIGNATURE = header("127.0.0.1", 1, 1).subarray(0, 12);
  /** What an echo server behind each port gets ahead of "hi". */
  const prefixes = (ports) =>
    Promise.all(
      ports.map(async (port) => {
        const { bytes, text, ending } = await exchange(dial(port), "hi");
        expect({ port, ending, last: text.slice(-2) }).toEqual({ port, ending: "end", last: "hi" });
        return bytes.subarray(0, -2).subarray(0, 12);
      }),
    );

  test("of the server's gives only that one the header", async () => {
    const { address } = await echoServer();
    const { client } = await startPair(
      { forward: [`web=${address}/proxy-protocol`, `ssh=${address}`], allow: address },
      { listen: ["0=web", "0=ssh", `0=${address}`] },
    );
    expect(await prefixes(client.addresses.map(({ port }) => port))).toEqual([SIGNATURE, concat(), concat()]);
  });

  test("of a client's gives only that reverse port or service the header", async () => {
    const [{ address }, web, ssh] = [await echoServer(), await freePort(), await freePort()];
    const { client } = await startPair(
      { allowReverse: "*", allowPublish: ["web", "ssh"], forward: ["web", "ssh"] },
      {
        reverse: [`${web}=${address}/proxy-protocol`, `${ssh}=${address}`],
        publish: [`web=${address}/proxy-protocol`, `ssh=${address}`],
        listen: ["0=web", "0=ssh"],
      },
    );
    await until(() => client.logs.filter(({ msg }) => /^(reverse port|service) open/.test(msg)).length === 4);
    const ports = [web, ssh, ...client.addresses.map(({ port }) => port)];
    expect(await prefixes(ports)).toEqual([SIGNATURE, concat(), SIGNATURE, concat()]);
  });
});

describe("--accept-proxy-protocol", () => {
  async function behindBalancer(preamble) {
    const forward = (await echoServer()).address;
    const server = await startServer({ forward, acceptProxyProtocol: true, proxyProtocol: true });
    const balancer = await serve((near) => {
      const far = dial(server.address.port);
      far.write(preamble);
      near.pipe(far).pipe(near);
    });
    return { server, balancer, client: await startClient({ remote: balancer.address, listen: 0 }) };
  }

  test.each([
    [1, "PROXY TCP4 127.0.0.9 127.0.0.1 1000 443\r\n"],
    [2, header("127.0.0.9", 1000, 443)],
  ])(
    "takes the client's address from version %i, for the log and for targets",
    async (_version, preamble) => {
      const { server, client } = await behindBalancer(preamble);
      expect((await exchange(dial(client.port), "hi")).bytes).toEqual(
        concat(header("127.0.0.9", 1000, 443), "hi"),
      );
      expect(await server.logged("link up")).toMatchObject({ from: "127.0.0.9:1000" });
    },
  );

  test("keeps the balancer's address if the header names none", async () => {
    const { server } = await behindBalancer("PROXY UNKNOWN\r\n");
    expect((await server.logged("link up")).from).toMatch(/^127\.0\.0\.1:/);
  });

  test.each([
    ["oversized in version 1", `PROXY UNKNOWN ${"x".repeat(100)}\r\n`],
    ["oversized in version 2", header("127.0.0.9", 1000, 443).fill(0xff, 14, 16)],
    ["malformed", "PROXY TCP4 127.0.0.9\r\n"],
  ])("does not report a header that is %s as missing", async (_what, preamble) => {
    const { server } = await behindBalancer(preamble);
    expect(await server.logged("malformed, or over")).toMatchObject({ reason: "malformed_preamble" });
    expect(server.status().refusals).not.toHaveProperty("bad_preamble");
  });

  test("refuses a link that has no header, in silence", async () => {
    const { server, balancer } = await behindBalancer("");
    expect(await server.logged("--accept-proxy-protocol")).toMatchObject({ reason: "bad_preamble" });
    expect(balancer.sockets[0].bytesWritten).toBe(0);
  });
});
