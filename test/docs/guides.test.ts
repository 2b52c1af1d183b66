import { once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { expect, onTestFinished, test } from "vitest";
import { authority } from "../helpers/certificates.js";
import { blocksOf, follow, localise, machine } from "../helpers/guide.js";
import { postgres } from "../helpers/postgres.js";
import { relay } from "../helpers/relay.js";
import { dial, echoed, echoServer, freePort } from "../helpers/sockets.js";
import { httpProxy } from "../helpers/web.js";

async function webServer(page, pem = undefined) {
  const answer = (_request, response) => response.end(page);
  const server = pem ? https.createServer(pem, answer) : http.createServer(answer);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return server.address().port;
}

/** A free port for each of the page's. The server's port 9000 stays on loopback. */
async function freePorts(...ports) {
  const places = {};
  for (const port of [9000, ...ports]) places[port] = await freePort();
  return { ...places, "--listen 9000": `--listen 127.0.0.1:${places[9000]}` };
}

const fetched = (transcript) =>
  transcript.filter(({ command }) => command.includes("curl ")).map(({ stdout }) => stdout);

test("the README's trial fetches a page, and leaves nothing running", async () => {
  const trial = blocksOf("README.md", "sh").find((block) => block.includes("curl"));
  const host = machine();
  const onFailure = "trap 'kill $!' ERR\n";
  const { code, stdout } = await host.run(onFailure + localise(trial, await freePorts(1080, 8000)));
  expect({ code, stdout }).toEqual({ code: 0, stdout: expect.stringMatching(/^hello$/m) });
  expect((await host.run("tunnel status")).code).toBe(2);
});

test("the README's six lines let a laptop in, and shut it out", async () => {
  const { address } = await echoServer();
  const places = { ...(await freePorts(5432)), host: "127.0.0.1", "localhost:5432": address };
  let socket;
  await follow("README.md", {
    machines: { server: machine(), laptop: machine() },
    places,
    async before(command) {
      if (command !== "tunnel members") return;
      socket = dial(places[5432]);
      expect(await echoed(socket, "hello")).toBe("hello");
    },
  });
  await expect(echoed(socket, "hello")).rejects.toThrow(/ECONNRESET|EPIPE/);
});

test("the database guide lets two people reach PostgreSQL", async (context) => {
  const port = await postgres(context, "create table notes as select 'a row to dump' as note");
  const machines = { server: machine(), alice: machine(), bob: machine() };
  const places = { ...(await freePorts(15432)), 5432: port, "db.example.com": "127.0.0.1" };
  await follow("docs/guides/database.md", { machines, places });

  expect(readFileSync(machines.bob.path("app.sql"), "utf8")).toContain("a row to dump");
  const query = await machines.alice.run(`psql -h 127.0.0.1 -p ${places[15432]} -U app -c 'table notes'`);
  expect(query.stdout).toContain("a row to dump");
  const left = JSON.parse((await machines.server.run("tunnel members --json")).stdout);
  expect(left.map(({ name }) => name)).toEqual(["alice"]);
});

test("the home guide serves two sites, a private service, a tunnel inside and reverse SOCKS", async () => {
  const { tlsCa, issue } = authority();
  const ports = await freePorts(80, 443, 1080, 9001, 18080, 19001, 28080);
  const machines = { server: machine(), home: machine(), laptop: machine(), anyone: machine() };
  // This stands in for the domain's DNS records.
  const routes = [80, 443].map((port) => `connect-to = ":${port}:127.0.0.1:${ports[port]}"`);
  machines.anyone.write(".curlrc", [...routes, `cacert = "${tlsCa}"`].join("\n"));
  const places = {
    ...ports,
    80: `127.0.0.1:${ports[80]}`,
    443: `127.0.0.1:${ports[443]}`,
    3000: await webServer("blog "),
    8443: await webServer("photos", issue({ names: "DNS:photos.example.com" }).pem),
    8080: await webServer("files"),
    "example.com:9000": `127.0.0.1:${ports[9000]}`,
    "192.168.1.0/24": "127.0.0.1/32",
    "192.168.1.1:8080": `127.0.0.1:${await webServer("router")}`,
  };
  const transcript = await follow("docs/guides/home.md", { machines, places });
  expect(fetched(transcript)).toEqual(["blog photos", "files", "files", "router"]);
});

test("the CI guide reaches an API in three ways", async () => {
  const page = "docs/guides/ci.md";
  const machines = { server: machine(), job: machine() };
  const ports = await freePorts(18080);
  const places = {
    ...ports,
    '"listen": 9000': `"listen": "127.0.0.1:${ports[9000]}"`,
    8080: await webServer("api"),
    "example.com": "127.0.0.1",
    "staging.internal:8080": `localhost:${await webServer("staging")}`,
  };
  machines.server.write("server.json", localise(blocksOf(page, "json")[0], places));
  expect(fetched(await follow(page, { machines, places }))).toEqual(["api", "staging", "api"]);
});

test("the laptop guide browses over a plain link, and then through a proxy", async () => {
  const { tlsCa, issue } = authority();
  const { pem } = issue();
  const machines = { server: machine(), laptop: machine({ CURL_CA_BUNDLE: tlsCa }) };
  machines.server.write("cert.pem", pem.cert);
  machines.server.write("key.pem", pem.key);
  const ports = await freePorts(443, 1080);
  const [network, proxy, site] = [await relay(ports[9000]), await httpProxy(), await webServer("page", pem)];
  const places = {
    ...ports,
    "0.0.0.0": "127.0.0.1",
    "example.com:9000": network.address,
    "example.com": `127.0.0.1:${ports[443]}`,
    public: `127.0.0.1:${site}`,
    "example.org": `127.0.0.1:${site}`,
    "proxy.example.net:3128": proxy.address,
  };
  const transcript = await follow("docs/guides/laptop.md", {
    machines,
    places,
    async before(command) {
      network.refusing ||= command.includes("HTTPS_PROXY");
    },
  });
  expect(fetched(transcript)).toEqual(["page", "page"]);
  const { peers } = JSON.parse((await machines.laptop.run("tunnel status --json")).stdout);
  expect(peers.find(({ links }) => links === 1)).toMatchObject({ resumeTimeoutSeconds: 12 * 3600 });
  expect(proxy.asked).toContain(places["example.com"]);
});
