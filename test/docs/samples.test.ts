import { once } from "node:events";
import { copyFileSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { resolve } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { authority } from "../helpers/certificates.js";
import { program } from "../helpers/command.js";
import { folder } from "../helpers/files.js";
import { KEY, startServer } from "../helpers/library.js";

const TEXT = ["docs/library.md", "docs/framing.md"].map((page) => readFileSync(page, "utf8")).join("");
/** The first line of each sample is a comment with its file's name. */
const SAMPLES = [...TEXT.matchAll(/^```ts\n(\/\/ (\S+)\n.*?)^```/gms)].map(([, code, name]) => ({
  code,
  name,
}));
const PATH = `${resolve("node_modules/.bin")}:${process.env.PATH}`;
const CLEAN = { code: 0, stderr: "" };

async function portOf(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return server.address().port;
}

/** A project that has installed the package and saved the samples, with loopback in place of their hosts. */
async function project() {
  const { tlsCa, issue } = authority();
  const plain = await portOf(http.createServer((_request, response) => response.end("plain page")));
  const secure = await portOf(
    https.createServer(issue().pem, (_request, response) => response.end("secure page")),
  );
  const server = await startServer({ allow: [`localhost:${plain}`, `localhost:${secure}`] });
  const places = {
    '"host:9000"': `"127.0.0.1:${server.address.port}"`,
    '"target"': '"localhost"',
    '"target:80"': `"localhost:${plain}"`,
    '"target:443"': `"localhost:${secure}"`,
    '"http://target/"': `"http://localhost:${plain}/"`,
    '"https://target/"': `"https://localhost:${secure}/"`,
  };

  const { root, path, write } = folder();
  write("package.json", { type: "module" });
  write("tunnel.key", KEY);
  for (const { name, code } of SAMPLES) {
    write(
      name,
      code.replace(/".*?"/g, (text) => places[text] ?? text),
    );
  }
  mkdirSync(path("node_modules"));
  symlinkSync(resolve("."), path("node_modules/sealed-tunnel"));
  for (const name of ["@types", "undici"]) {
    symlinkSync(resolve("node_modules", name), path(`node_modules/${name}`));
  }
  const run = (...command) =>
    program(command, { cwd: root, env: { PATH, NODE_EXTRA_CA_CERTS: tlsCa } }).exited;
  return { path, run };
}

test("the samples compile under strict tsc, and run", async () => {
  const { run } = await project();
  const names = SAMPLES.map(({ name }) => name);
  const flags = ["--strict", "--module", "nodenext", "--target", "es2022"];
  expect(await run("tsc", ...flags, ...names)).toMatchObject({ ...CLEAN, stdout: "" });

  const printed = {};
  for (const name of names) {
    const result = await run(process.execPath, name.replace(/ts$/, "js"));
    expect(result, name).toMatchObject(CLEAN);
    printed[name] = result.stdout;
  }
  expect(printed).toEqual({
    "both-roles.ts": "hello\n",
    "tls.ts": expect.stringMatching(/^HTTP\/1.1 200 OK.*secure page\n$/s),
    "fetch.ts": "plain page\nsecure page\n",
    "require.cts": expect.stringMatching(/^HTTP\/1.1 200 OK.*plain page$/s),
    "framing.ts": "hello\n<Buffer 01 02 03>\n",
  });
});

test("the command for bundling makes a file that runs with no node_modules", async () => {
  const { path, run } = await project();
  expect(await run("sh", "-c", /^npx (esbuild .*?)^```/ms.exec(TEXT)[1])).toMatchObject({ code: 0 });

  const alone = folder().path("app.mjs");
  copyFileSync(path("app.mjs"), alone);
  const result = await run(process.execPath, alone);
  expect(result).toMatchObject({ ...CLEAN, stdout: expect.stringContaining("secure page") });
});
