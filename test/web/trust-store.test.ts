import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { afterEach, expect, test, vi } from "vitest";
import { authority } from "../helpers/certificates.js";
import { folder } from "../helpers/files.js";
import { complaintOf, serveTls } from "../helpers/web.js";

afterEach(() => vi.unstubAllEnvs());

/** A site that answers 404, which a client hears only if it trusts the certificate. */
async function site() {
  const { tlsCa, issue } = authority();
  const { pem, files } = issue();
  const { address } = await serveTls(pem, (socket) => socket.resume().end("HTTP/1.1 404 No\r\n\r\n"));
  const trusts = async (options = {}) =>
    /answered 404/.test((await complaintOf({ remote: `wss://${address}`, ...options })).msg);
  return { tlsCa, leaf: files.tlsCert, text: readFileSync(tlsCa, "utf8"), trusts };
}

test.each(["SSL_CERT_FILE", "CURL_CA_BUNDLE", "NODE_EXTRA_CA_CERTS"])(
  "the file in %s is trusted, also beside --tls-ca",
  async (variable) => {
    const { tlsCa, trusts } = await site();
    vi.stubEnv(variable, tlsCa);
    expect(await trusts({ tlsCa: authority().tlsCa })).toBe(true);
  },
);

test("in SSL_CERT_DIR, a file is trusted only under a hashed name", async () => {
  const { text, trusts } = await site();
  const { root, write } = folder();
  vi.stubEnv("SSL_CERT_DIR", `${root}/none:${root}`);
  write("stray.pem", text);
  expect(await trusts()).toBe(false);
  write("0123abcd.0", text);
  expect(await trusts()).toBe(true);
});

test("--tls-ca takes a folder, Latin-1 comments, OpenSSL's trusted form, and the site's own certificate", async () => {
  const { tlsCa, leaf, text, trusts } = await site();
  const { root, write } = folder();
  const latin1 = write("bundle.crt", Buffer.from(`# Autorit\xe9\n${text}`, "latin1"));
  const trusted = write(
    "trusted",
    execFileSync("openssl", ["x509", "-in", tlsCa, "-addtrust", "serverAuth"]),
  );
  for (const path of [root, latin1, trusted, leaf]) expect(await trusts({ tlsCa: path }), path).toBe(true);
});
