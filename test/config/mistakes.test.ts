import { expect, test } from "vitest";
import { clientValues, serverSettings, serverValues } from "../../src/config/settings.js";
import { KEY } from "../helpers/library.js";

test.each([
  [serverValues, { forward: "web=db.test:80,443" }],
  [serverValues, { allowReverse: "0.0.0.0:80,443" }],
  [clientValues, { remote: "host.test:9000,9001" }],
  [clientValues, { listen: "8080=db.test:80,443" }],
])("a bare port behind a comma has two readings: %#", (read, given) => {
  expect(() => read(given)).toThrow(/"(443|9001)" could be an entry of its own, or another port/);
});

test("a list of whole entries, or of ports alone, has one", () => {
  const { remote, listen } = clientValues({ remote: "a.test:1,b.test:2", listen: "80,443" });
  expect([remote.map(({ host }) => host), listen.map(({ address }) => address.port)]).toEqual([
    ["a.test", "b.test"],
    [80, 443],
  ]);
});

test("a proxy is not taken for a remote", () => {
  expect(() => clientValues({ remote: "socks5://proxy.test:1080" })).toThrow("give it with --via");
});

test("a certificate that no listener would present is refused", async () => {
  const values = serverValues({ key: KEY, listen: "ws://127.0.0.1:1/", tlsCert: "a.pem", tlsKey: "a.pem" });
  await expect(serverSettings(values, () => {})).rejects.toThrow("no listener uses the certificate");
});
