import { generateKeyPairSync } from "node:crypto";
import { readFileSync } from "node:fs";
import { afterEach, describe, expect, test, vi } from "vitest";
import { loadCertificate } from "../../src/config/certificates.js";
import { readEnvironment, withInherited } from "../../src/config/environment.js";
import { clientValues, serverValues } from "../../src/config/settings.js";
import { remotesOf } from "../../src/config/web.js";
import { formatAddress } from "../../src/net/address.js";
import { formatProxy } from "../../src/web/settings.js";
import { authority } from "../helpers/certificates.js";
import { folder } from "../helpers/files.js";

// Nothing here dials or looks up a name.

test.each([
  ["ws://127.0.0.1:9000/door", "ws://127.0.0.1:9000/door"],
  ["WSS://0.0.0.0/a b", "wss://0.0.0.0:443/a%20b"],
  ["ws://[::1]", "ws://[::1]:80/"],
  ["ws://:9000/door", "ws://*:9000/door"],
  ["ws://9000", "ws://*:9000/"],
  ["ws://*:/door", "ws://*:80/door"],
  ["ws://[fe80::1%25eth0]:9000/door", "ws://[fe80::1%eth0]:9000/door"],
  ["wss://fd:4/door", "wss://fd:4/door"],
  ['"https://*:8443/door"', "wss://*:8443/door"],
])("--listen %s is %s", (listen, meant) => {
  expect(serverValues({ listen }).listen.map(formatAddress)).toEqual([meant]);
});

test.each([
  ["wss://Example.com/door", "wss://example.com:443/door"],
  ["ws://[::1]:443", "ws://[::1]:443/"],
  ["wss://me:secret@example.com:80/door?token=secret#top", "wss://example.com:80/door"],
  ["https://example.com", "wss://example.com:443/"],
  ["http://example.com:8080/door", "ws://example.com:8080/door"],
  ["ws://:9000/door", "ws://localhost:9000/door"],
  ["ws://9000", "ws://localhost:9000/"],
  ['"wss://me:secret@example.com/door"', "wss://example.com:443/door"],
])("--remote %s is %s", (remote, meant) => {
  expect(clientValues({ remote }).remote.map(formatAddress)).toEqual([meant]);
});

test.each([
  "9000",
  ":9000",
  "my_host:9000",
  "node.1:9000",
  "a.test.:9000",
  "[::1]:9000",
  "[fe80::1%eth0]:9000",
  "[fe80::1%25]:9000",
])("the address %s means the same in a remote's URL and in a proxy's", (address) => {
  const [endpoint] = clientValues({ remote: address }).remote;
  for (const url of [`ws://${address}`, `wss://me:pass@${address}/door`, `ws://${address}?a=b`]) {
    expect(clientValues({ remote: url }).remote[0]).toMatchObject(endpoint);
  }
  for (const via of [address, `me:pass@${address}`, `socks5://${address}/`]) {
    expect(clientValues({ via }).via).toMatchObject(endpoint);
  }
});

test.each([
  ["SOCKS4://me@proxy", "socks4://proxy:1080", { user: "me", password: "" }],
  ["socks4a://proxy:", "socks4a://proxy:1080", undefined],
  ["http://CORP\\me:a b:%E4@proxy:1", "http://proxy:1", { user: "CORP\\me", password: "a b:\xe4" }],
  ["http://[fe80::1%25eth0]:1", "http://[fe80::1%eth0]:1", undefined],
  ["http://b\u00fccher.test:1", "http://xn--bcher-kva.test:1", undefined],
  ["proxy:3128", "http://proxy:3128", undefined],
  ["3128", "http://localhost:3128", undefined],
  ["https://me:p%40ss%@proxy/", "https://proxy:443", { user: "me", password: "p@ss%" }],
  ["socks5h://me:p@ss@[::1]", "socks5://[::1]:1080", { user: "me", password: "p@ss" }],
  ["'me:pass@proxy:8080'", "http://proxy:8080", { user: "me", password: "pass" }],
])("--via %s is %s", (text, meant, login) => {
  const { via } = clientValues({ via: text });
  const given = via.login && {
    user: via.login.user.toString("latin1"),
    password: via.login.password.toString("latin1"),
  };
  expect([formatProxy(via), given]).toEqual([meant, login]);
});

test.each([
  [{ via: "http://me:secret/x@proxy:3128" }, "%2F"],
  [{ via: "http://me:123/secret@proxy:3128" }, "%2F"],
  [{ via: "http://me:123#secret@proxy:3128" }, "%23"],
  [{ via: "ftp://me:secret@proxy" }, "not supported"],
  [{ via: `socks5://me:${"secret".repeat(50)}@proxy` }, "255 bytes"],
  [{ remote: "wss://me:secret@host:99999/door" }, "not a valid URL"],
  [{ remote: "wss://host:0/door?secret" }, "no host and port"],
  [{ remote: "me:secret@host:9000" }, "--via"],
  [{ remote: "host:443/door?secret" }, "needs wss://"],
  [{ header: "Bearer secret" }, "Name: value"],
  [{ header: "X-Token: secret\r\nOther: 1" }, "one line"],
  [{ header: "Sec-WebSocket-Key: secret" }, "leave that header out"],
])("%j is refused, and its secret is not quoted", (given, remedy) => {
  expect(() => clientValues(given)).toThrow(remedy);
  expect(() => clientValues(given)).not.toThrow("secret");
});

test("TUNNEL_HEADER is split only ahead of a name", () => {
  const { header } = readEnvironment("client", {
    TUNNEL_HEADER: "Accept: a, b,X-Back: c, https://d\nX-Token: e",
  });
  expect(header).toEqual(["Accept: a, b", "X-Back: c, https://d", "X-Token: e"]);
});

test.each([
  [undefined, 2, ["fd:3", "fd:4"]],
  ["wss://0.0.0.0:443/door", 1, ["wss://fd:3/door"]],
  [["ws://fd:4/door"], 3, ["ws://fd:4/door", "fd:3", "fd:5"]],
  [["9000", "ws://fd:3/door", "9001"], 2, ["fd:4", "ws://fd:3/door", "*:9001"]],
])("--listen %j with %i passed sockets is %j", (listen, count, meant) => {
  expect(withInherited(listen, { LISTEN_FDS: String(count) })).toEqual(meant);
});

describe("the proxy variables", () => {
  afterEach(() => vi.unstubAllEnvs());
  const remote = ["a.example.com:9000", "ws://a.example.com/", "wss://a.example.com/"];
  async function proxies(variables, given = { via: "environment" }) {
    for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) vi.stubEnv(name, undefined);
    for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
    return (await remotesOf(clientValues({ remote, ...given }))).map(({ via }) => via && formatProxy(via));
  }
  const both = { HTTP_PROXY: "http://one:1", https_proxy: "two:2" };

  test("count for web remotes alone, in either case", async () => {
    expect(await proxies(both)).toEqual([undefined, "http://one:1", "http://two:2"]);
    expect(await proxies({ ALL_PROXY: "socks5://all" })).toEqual([
      undefined,
      "socks5://all:1080",
      "socks5://all:1080",
    ]);
  });

  test.each(["*", "a.example.com", "other, example.com", ".example.com"])(
    "yield to NO_PROXY=%s",
    async (NO_PROXY) => {
      expect(await proxies({ ...both, NO_PROXY })).toEqual([undefined, undefined, undefined]);
    },
  );

  test.each([
    ["10.0.0.0/8", "10.1.2.3", true],
    ["10.0.0.0/16", "10.1.2.3", false],
    ["2.3", "10.1.2.3", false],
    ["10.1.2.3:80", "10.1.2.3", true],
    ["localhost ::1", "[::1]", true],
    ["[::1]:80", "[::1]", true],
    ["[::1]:81", "[::1]", false],
    ["fd00:0::5", "[fd00::5]", true],
    ["10.0.0.0/8,fd00::/8", "[fd00::5]", true],
    ["10.0.0.0/8", "a.test", false],
    [".a.test", "a.test", true],
    [".a.test", "ba.test", false],
    ["A.test.", "a.test", true],
    ["a.test", "b.a.test.", true],
    ["*.a.test", "b.a.test", true],
    ["other,*", "a.test", true],
    [". , :80", "a.test", false],
  ])("NO_PROXY=%s exempts %s: %s", async (NO_PROXY, host, exempt) => {
    const [proxy] = await proxies({ ...both, NO_PROXY }, { via: "environment", remote: `ws://${host}/` });
    expect(proxy === undefined).toBe(exempt);
  });

  test("do not yield to part of a name, or to another port", async () => {
    expect(await proxies({ ...both, no_proxy: "ample.com,example.com:80" })).toEqual([
      undefined,
      undefined,
      "http://two:2",
    ]);
  });

  test("yield to --via, and count only when asked for", async () => {
    expect(await proxies({ ...both, NO_PROXY: "*" }, { via: "own:3" })).toEqual(
      Array(3).fill("http://own:3"),
    );
    for (const via of ["none", undefined])
      expect(await proxies(both, { via })).toEqual(Array(3).fill(undefined));
  });

  test("are named, and not quoted, when they make no sense", async () => {
    await expect(proxies({ HTTPS_PROXY: "ftp://me:secret@proxy" })).rejects.toThrow(
      /^HTTPS_PROXY: (?!.*secret)/,
    );
  });
});

test("a certificate that cannot serve is a clear error", async () => {
  const { write } = folder();
  const { files, pem } = authority().issue();
  const load = (given) => loadCertificate(serverValues({ listen: "wss://443", ...given }), () => {});
  const { privateKey } = generateKeyPairSync("ed25519");
  const otherKind = write("other", privateKey.export({ type: "pkcs8", format: "pem" }));
  const both = write("both", `${pem.key}${pem.cert}`.replaceAll("\n", "\r\n"));
  const cut = write("cut", readFileSync(files.tlsCert).subarray(0, 200));

  await expect(load({ tlsCert: both, tlsKey: both })).resolves.toBeDefined();
  await expect(load({})).rejects.toThrow("needs a certificate");
  await expect(load({ tlsCert: both })).rejects.toThrow("go together");
  await expect(load({ ...files, tlsKey: otherKind })).rejects.toThrow("does not match");
  await expect(load({ ...files, tlsKey: files.tlsCert })).rejects.toThrow("no private key");
  await expect(load({ ...files, tlsCert: files.tlsKey })).rejects.toThrow("no certificate");
  await expect(remotesOf(clientValues({ tlsCa: cut }))).rejects.toThrow(
    "damaged certificate (check --tls-ca)",
  );
});

test("a certificate's exact DNS names are listed in lower case, or else its common name", async () => {
  const { issue } = authority();
  const namesOf = async (names) =>
    (await loadCertificate(serverValues({ listen: "wss://443", ...issue({ names }).files }), () => {}))
      .certificateNames;
  expect(await namesOf("DNS:A.example,DNS:*.b.example,IP:127.0.0.1,DNS:c.example")).toEqual([
    "a.example",
    "c.example",
  ]);
  expect(await namesOf("IP:127.0.0.1")).toEqual(["leaf2"]);
});
