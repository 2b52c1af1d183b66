import { expect, test } from "vitest";
import { formatMetrics } from "../../src/admin/metrics.js";
import { KEY, startClient, startPair, startServer } from "../helpers/library.js";
import { dial, echoed, echoServer, exchange, freePort, serve } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";

const states = (role) => role.status().ports.map(({ state, reason }) => reason ?? state);

test("a client is unready only when the rules forbid all its ports, and not while another client holds one", async () => {
  const [allowed, forbidden] = [await freePort(), await freePort()];
  const { server, client: holder } = await startPair(
    { allowReverse: allowed },
    { listen: [], reverse: [`${allowed}=1`, `${forbidden}=1`] },
  );
  await until(() => states(holder).join() === "open,reverse_not_allowed");
  const remote = `127.0.0.1:${server.address.port}`;
  const standby = await startClient({ remote, reverse: `${allowed}=1` });
  const useless = await startClient({ remote, reverse: `${forbidden}=1`, site: "a.test=1" });
  await until(
    () =>
      [...states(standby), ...states(useless)].join() ===
      "held_by_other_client,reverse_not_allowed,site_not_allowed",
  );
  expect([holder, standby, useless].map((client) => client.status().ready)).toEqual([true, true, false]);
  expect(formatMetrics(holder.status())).toContain('tunnel_ports{kind="reverse",state="refused"} 1');
  expect(server.status().ports.at(-1)).toEqual({
    address: `127.0.0.1:${allowed}`,
    kind: "reverse",
    state: "open",
    peer: "default",
  });
});

test("a draining client's port goes to the successor that was asking, and refuses nobody meanwhile", async () => {
  const port = await freePort();
  const [echo, successorsTarget] = [await echoServer(), await serve((socket) => socket.end("new"))];
  const { server, client } = await startPair({ allowReverse: port }, { reverse: `${port}=${echo.address}` });
  await client.logged("reverse port open");
  const open = dial(port);
  await echoed(open, "before");
  const successor = await startClient({
    remote: `127.0.0.1:${server.address.port}`,
    reverse: `${port}=${successorsTarget.address}`,
  });
  await successor.logged("another client holds");
  void client.close();
  await until(async () => {
    const { text, ending } = await exchange(dial(port), "old");
    expect(ending).toBe("end");
    return text === "new";
  });
  expect(await echoed(open, "after")).toBe("after");
});

test("a client learns that a stopping server's session is over as soon as its link is lost", async () => {
  const { server, client, link, port } = await startPair(
    { forward: (await echoServer()).address, resumeTimeout: "1h" },
    { resumeTimeout: "1h" },
    {},
  );
  const socket = dial(port);
  await echoed(socket, "before");
  const closed = server.close({ timeoutMs: 3_600_000 });
  await until(() => !client.status().ready);
  link.refusing = true;
  link.cut();
  await closed;
  expect((await exchange(socket, "after")).ending).toBe("reset");
});

test("a failed reload shows in the status and the metrics, and its cause only in private", async () => {
  const options = { listen: "127.0.0.1:0", key: KEY, forward: 1 };
  const server = await startServer(options);
  expect([server.status().reload, formatMetrics(server.status())]).toEqual([
    null,
    expect.stringContaining("last_reload_successful 1"),
  ]);
  await expect(server.reload(() => Promise.reject(new Error("secret.test is wrong")))).rejects.toThrow();
  expect(formatMetrics(server.status())).toContain("last_reload_successful 0");
  expect([JSON.stringify(server.status()).includes("secret"), server.inspect().reload.error]).toEqual([
    false,
    "secret.test is wrong",
  ]);
  expect(await server.reload(async () => ({ ...options, forward: 2, maxBuffer: "9MiB" }))).toEqual({
    changed: ["forward"],
    needsRestart: ["maxBuffer"],
  });
  expect(server.status().reload.ok).toBe(true);
});

test("a resume timeout that the server lowers is in the log and the status, and refusals start at 0", async () => {
  const { client, server } = await startPair({ forward: 1, resumeTimeout: "5s" }, { resumeTimeout: "1h" });
  expect(await client.logged("lower --resume-timeout")).toMatchObject({ askedSeconds: 3600, seconds: 5 });
  expect([client, server].map((role) => role.status().peers[0].resumeTimeoutSeconds)).toEqual([5, 5]);
  expect(formatMetrics(server.status())).toContain('tunnel_refusals_total{reason="not_allowed"} 0');
});

test("a client warns of a target that the server lacks, and names those that it has", async () => {
  const { client, server } = await startPair(
    { forward: ["db=1", "dns=1/udp"] },
    { listen: ["0=db", "0=bd"] },
  );
  expect((await client.logged("no target named")).msg).toBe(
    "the server has no target named bd; for this key it has db, dns/udp",
  );
  expect(states(client)).toEqual(["open", "unknown_target"]);
  expect([client, server].map((role) => role.status().peers[0].streamsOpened)).toEqual([0, 0]);
});

test("a stream that finds no link says why there is none", async () => {
  const client = await startClient({ remote: await freePort(), connectTimeout: "200ms" });
  const error = await new Promise((resolve) => client.connect().on("error", resolve));
  expect(error).toMatchObject({ code: "NO_LINK", message: expect.stringContaining("connection refused") });
});

test("the addresses of peers are in the private status of both roles, and in no public one", async () => {
  const { client, server } = await startPair({ forward: 1 });
  expect(client.inspect().peers[0].addresses).toEqual([`127.0.0.1:${server.address.port}`]);
  expect(server.inspect().peers[0]).toMatchObject({
    addresses: [expect.stringMatching(/^127/)],
    lastSeen: expect.any(String),
  });
  expect(JSON.stringify([client.status(), server.status()])).not.toMatch(/addresses|target/);
});
