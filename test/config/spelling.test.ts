import { mkdirSync } from "node:fs";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { gather } from "../../src/cli/sources.js";
import { readEnvironment } from "../../src/config/environment.js";
import { readConfigFile } from "../../src/config/file.js";
import { flagOf, TABLES, variableOf } from "../../src/config/schema.js";
import { keyFrom, readKeyFile } from "../../src/config/secrets.js";
import { clientValues, serverSettings, serverValues } from "../../src/config/settings.js";
import { validate } from "../../src/config/validate.js";
import { sodiumReady } from "../../src/crypto/sodium.js";
import { folder, newKey } from "../helpers/files.js";

await sodiumReady();
const parse = (role, name, value) => validate(TABLES[role], { [name]: value }, flagOf)[name];

test.each([
  ["client", "listen", "8080:web:80", "8080=web:80"],
  ["client", "listen", "0.0.0.0:8080:10.0.0.1:80", "0.0.0.0:8080=10.0.0.1:80"],
  ["client", "listen", "[::1]:8080:[fd00::1]:80", "[::1]:8080=[fd00::1]:80"],
  ["client", "listen", "8080:80", "8080=localhost:80"],
  ["client", "listen", "127.0.0.2:8080:80", "127.0.0.2:8080=localhost:80"],
  ["client", "listen", "/run/a.sock:web:80", "unix:/run/a.sock=web:80"],
  ["client", "listen", "8080 = http://web/", "8080=web:80"],
  ["client", "listen", "8080/tcp=:80", "8080=localhost:80"],
  ["client", "listen", "1053:dns:53/udp", "1053/udp=dns:53"],
  ["client", "listen", "1053=dns/UDP", "1053/udp=dns"],
  ["client", "listen", "udp://127.0.0.1:1053=dns:53/udp", "1053/udp=dns:53"],
  ["client", "listen", "8000-8002=h:9000-9002", ["8000=h:9000", "8001=h:9001", "8002=h:9002"]],
  ["client", "listen", "8000-8001:9000-9001/udp", ["8000/udp=9000", "8001/udp=9001"]],
  ["client", "listen", "8000-8001=db-1", ["8000=db-1", "8001=db-1"]],
  ["client", "listen", "1080, 1081=db 1082", ["1080", "1081=db", "1082"]],
  ["client", "reverse", "8080:localhost:3000", "8080=3000"],
  ["client", "reverse", "*:8080:/run/a.sock", "0.0.0.0:8080=unix:/run/a.sock"],
  ["client", "reverse", "81-82:h:91-92", ["81=h:91", "82=h:92"]],
  ["client", "socks", "socks5://127.0.0.1:1080", "1080"],
  ["client", "remote", "tcp://host:9000", "host:9000"],
  ["client", "remote", ":9000", "9000"],
  ["client", "stdio", "ssh://box", "box:22"],
  ["server", "listen", ":9000", "9000"],
  ["server", "listen", "TCP://:9000/", "9000"],
  ["server", "forward", "http://localhost:8080", "8080"],
  ["server", "forward", "web=https://[::1]", "web=[::1]:443"],
  ["server", "forward", "db=/run/db.sock", "db=unix:/run/db.sock"],
  ["server", "allowReverse", "80/tcp", "80"],
  ["server", "allowBind", "Enabled", "true"],
  ["server", "heartbeat", "1m30s", "90"],
  ["server", "heartbeat", "1 Hour 1 min 0.5 sec", "3660500ms"],
  ["server", "resumeTimeout", "1d", "24h"],
  ["server", "maxBuffer", "1.5 GB", "1536MiB"],
  ["server", "maxStreams", "16k", "16000"],
  ["server", "maxStreams", "10,000", "10000"],
  ["server", "logLevel", "WARNING", "warn"],
  ["client", "chunkSize", "16k", "16384"],
])("the %s reads %s %j as %j, also in quotes", (role, name, spelled, plain) => {
  const expected = parse(role, name, plain);
  for (const text of [spelled, `"${spelled}"`, `'${spelled}'`]) {
    expect(parse(role, name, text)).toEqual(expected);
    expect(parse(role, name, readEnvironment(role, { [variableOf(name)]: text })[name])).toEqual(expected);
  }
});

test.each([
  ["client", "listen", ":1080", "loopback or all interfaces (write 1080 or 0.0.0.0:1080)"],
  ["client", "listen", ":8080:web:80", "write 8080 or 0.0.0.0:8080"],
  ["client", "reverse", ":8080:web:80", "write 8080 or 0.0.0.0:8080"],
  ["client", "listen", "5432:db", "5432=db for a target that the server names, or 5432=db:PORT for a host"],
  ["client", "listen", "8080:/run/docker.sock", "cannot choose a Unix path"],
  ["client", "listen", "1-3=h:1-2", "3 and 2 ports"],
  ["client", "listen", "1=h:1-2", "1 and 2 ports"],
  ["client", "listen", "9-1", "runs backwards"],
  ["client", "listen", "0-5", "cannot start at 0"],
  ["client", "listen", ["1-1000", "2001-2025"], "over 1024 ports"],
  ["client", "listen", "53/tcp=h:53/udp", "joins UDP to TCP"],
  ["client", "reverse", "53/udp=unix:/run/a", "cannot carry UDP"],
  ["client", "socks", "1080/udp", "only --listen, --reverse and --forward carry UDP"],
  ["client", "stdio", "h:53/udp", "only --listen"],
  ["client", "remote", "udp://h:9000", "links use TCP"],
  ["client", "remote", "tls://h:9000", "not a TCP address"],
  ["server", "listen", "9000:web:80", "targets in --forward"],
  ["server", "forward", "http://web/api", "leave the path out: http://web"],
  ["server", "forward", "postgres://ann:hunter2@db:5432/app", "no user or password (write only db:5432)"],
  ["server", "forward", "db:localhost:5432", "write db=localhost:5432"],
  ["server", "forward", "8080:web:80", "--forward web:80 here, and --listen 8080 on the client"],
  ["server", "allow", "dns:53/udp", "covers TCP and UDP alike (write dns:53)"],
  ["server", "heartbeat", "1m30", "a duration"],
  ["server", "heartbeat", "30s1m", "a duration"],
  ["server", "maxRate", "16M", "write 16Mbit or 16MB/s"],
  ["server", "maxRate", "2mb/s", "write 2Mbit or 2MB/s"],
  ["server", "maxRate", 2000000, "bits or bytes"],
  ["server", "maxRate", "1kbit", "64kbit or more"],
  ["server", "lanes", 17, "0 to 16"],
])("the %s refuses %s %j with a remedy", (role, name, given, remedy) => {
  expect(() => parse(role, name, given)).toThrow(remedy);
});

test("a rate is read in bits or in bytes", () => {
  const spellings = [
    "16Mbit",
    "16 mbit/s",
    "16Mbps",
    "16Mb/s",
    "16000kbit",
    "2MB/s",
    "2MB",
    "2MBps",
    "0.002GB/s",
  ];
  expect(spellings.map((text) => parse("server", "maxRate", text))).toEqual(spellings.map(() => 2e6));
  expect(parse("server", "maxRate", "2MiB/s")).toBe(2 ** 21);
});

test("a client's own rate leaves it the server's rules, and 0 lifts the server's rate", async () => {
  const clients = [undefined, "1MB/s", 0].map((maxRate, index) => ({
    name: `c${index}`,
    key: newKey(),
    maxRate,
  }));
  const { keys } = await serverSettings(serverValues({ forward: 80, maxRate: "16Mbit", clients }), () => {});
  expect(keys.map(({ maxRate, policy }) => [maxRate, policy.targets.size])).toEqual([
    [2e6, 1],
    [1e6, 1],
    [undefined, 1],
  ]);
});

test("TCP and UDP have their own targets and reverse rules, and a path keeps its /udp", async () => {
  const given = {
    key: newKey(),
    forward: ["dns=53", "dns=54/udp", "unix:/run/udp"],
    allowReverse: "5-6/udp",
  };
  const [{ policy }] = (await serverSettings(serverValues(given), () => {})).keys;
  expect(Object.fromEntries(policy.targets)).toMatchObject({ dns: { port: 53 }, "": { path: "/run/udp" } });
  expect([...policy.udpTargets]).toEqual([["dns", { host: "localhost", port: 54 }]]);
  expect(policy.allowReverse).toEqual([{ ports: { from: 5, to: 6 }, udp: true }]);
  expect(() => serverValues({ forward: ["53/udp", "54/udp"] })).toThrow("two default targets");
});

describe("a path", () => {
  function home() {
    const files = folder();
    vi.stubEnv("HOME", files.root);
    onTestFinished(() => void vi.unstubAllEnvs());
    return files;
  }

  test("may start with ~/ in a flag, a variable and the file", async () => {
    const { path, write } = home();
    write("etc/c.json", { client: { socksAuthFile: "~/pw", socks: "unix:~/s" } });
    const { options } = await gather(
      "client",
      { keyFile: "~/k" },
      { TUNNEL_CONFIG: '"~/etc/c.json"', TUNNEL_TLS_CA: "'~/ca'" },
    );
    expect(clientValues(options)).toMatchObject({
      keyFile: path("k"),
      tlsCa: path("ca"),
      socksAuthFile: path("pw"),
      socks: [{ path: path("s") }],
    });
  });

  test("still means a folder that is really named ~", async () => {
    const { path, write } = home();
    const config = write("etc/c.json", { keyFile: "~/k" });
    mkdirSync(path("etc/~"));
    expect((await readConfigFile(config)).options.server.keyFile).toBe(path("etc/~/k"));
  });

  test.each([
    ["/none/$HOME/k", "$HOME is not expanded"],
    ["~ann/k", "~ann is not expanded"],
    ["C:\temp\new.key", "in JSON, write /"],
  ])("%j that is not found gets a hint", async (path, hint) => {
    await expect(readKeyFile(path, () => {})).rejects.toThrow(hint);
  });
});

test("a key may keep its quotes, its variable's name and a comment", () => {
  const key = newKey();
  for (const text of [`"${key}"`, `export TUNNEL_KEY='${key}'\n`, `# the laptop\n${key}\n`]) {
    expect(keyFrom(text, "it").toString("hex")).toBe(key);
  }
  expect(() => keyFrom("/run/secrets/tunnel", "it")).toThrow("a path, not a key");
  expect(() => keyFrom("-----BEGIN OPENSSH PRIVATE KEY-----\n", "it")).toThrow("for SSH or TLS");
});

test("a variable that holds only quotes is not set", () => {
  expect(readEnvironment("client", { TUNNEL_LISTEN: '""', TUNNEL_STDIO: '"true"' })).toEqual({ stdio: true });
});
