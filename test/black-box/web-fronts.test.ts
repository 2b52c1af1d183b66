import { expect, test } from "vitest";
import { authority } from "../helpers/certificates.js";
import { caddy, nginx, tinyproxy } from "../helpers/fronts.js";
import { bytesOf, sha256 } from "../helpers/random.js";
import { relay } from "../helpers/relay.js";
import { dial, freePort, outcome } from "../helpers/sockets.js";
import { until } from "../helpers/wait.js";
import { complaintOf, linkedClient, startWebServer } from "../helpers/web.js";

const MESSAGE = bytesOf("web", 20 * 1024 ** 2);

/** Echoes 20 MiB, with each blow struck while a part of it is on its way. */
async function expectEchoDespite(client, blows) {
  const socket = dial(client.port);
  const result = outcome(socket);
  const part = Math.floor(MESSAGE.length / (blows.length + 1));
  for (const [index, blow] of blows.entries()) {
    socket.write(MESSAGE.subarray(index * part, (index + 1) * part));
    await new Promise((under) => socket.on("data", () => socket.bytesRead > index * part && under()));
    await blow();
    await until(() => client.status().peers[0].resumes > index, "a resume");
  }
  socket.end(MESSAGE.subarray(blows.length * part));
  const { bytes, ending } = await result;
  expect([ending, bytes.length, sha256(bytes)]).toEqual(["end", MESSAGE.length, sha256(MESSAGE)]);
}

test("through nginx, 20 MiB come back whole while it restarts and its connections are cut", async (context) => {
  const { tlsCa, issue } = authority();
  const server = await startWebServer({ trustProxy: "127.0.0.1" });
  const behind = await relay(server.port);
  const front = await nginx(context, behind.port, issue().files);
  const before = await relay(front.port, {
    from: () => (process.platform === "linux" ? "127.0.0.7" : undefined),
  });
  const client = await linkedClient({ remote: `wss://127.0.0.1:${before.port}/door`, tlsCa });
  await expectEchoDespite(client, [front.restart, before.cut, behind.cut]);
  if (process.platform === "linux") expect((await server.logged("link up")).from).toBe("127.0.0.7:0");

  await client.close();
  await server.close();
  const complaintAt = async (path) =>
    (await complaintOf({ remote: `wss://127.0.0.1:${front.port}${path}`, tlsCa })).msg;
  expect(await complaintAt("/door")).toContain("answered 502");
  expect(await complaintAt("/window")).toContain("answered 404");
  // By the hello's first byte, nginx takes it for plain HTTP or for broken TLS.
  expect((await complaintOf({ remote: front.port })).msg).toMatch(/(HTTP|TLS).*wss:\/\//);
});

test("through Caddy, a session stays with its own server of three, and moves when that one stops", async (context) => {
  const { tlsCa, issue } = authority();
  const servers = [await startWebServer(), await startWebServer(), await startWebServer()];
  const ports = servers.map(({ port }) => port);
  const front = await caddy(context, ports, issue().files);
  const before = await relay(front.port);
  const client = await linkedClient({
    remote: `wss://127.0.0.1:${before.port}/door`,
    tlsCa,
    tlsServerName: "localhost",
    header: "Host: localhost",
  });
  await expectEchoDespite(client, [before.cut, front.restart, before.cut, before.cut]);
  const linked = () => servers.filter(({ logs }) => logs.some(({ msg }) => msg === "link up"));
  expect(linked()).toHaveLength(1);

  await linked()[0].close();
  await until(() => linked().length === 2, "a link to another server");
});

test("through tinyproxy, with a password, 20 MiB come back whole while it restarts and its connections are cut", async (context) => {
  const server = await startWebServer();
  const behind = await relay(server.port);
  const front = await tinyproxy(context, behind.port);
  const [remote, via] = [server.urlAt(behind.port), (login) => `http://${login}127.0.0.1:${front.port}`];
  const client = await linkedClient({ remote, via: via("alice:sesame@") });
  await expectEchoDespite(client, [front.restart, behind.cut]);

  expect((await complaintOf({ remote, via: via("") })).msg).toContain("wants a password");
  expect((await complaintOf({ remote, via: via("alice:wrong@") })).msg).toContain(
    "refused the user and password",
  );
  const elsewhere = `127.0.0.1:${await freePort()}`;
  expect((await complaintOf({ remote: elsewhere, via: via("alice:sesame@") })).msg).toContain(
    "refused to connect",
  );
});
