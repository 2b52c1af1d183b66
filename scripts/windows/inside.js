// The checks that run on Windows Node, under Wine. Only there can the command be given Windows pipes.
import assert from "node:assert/strict";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { certificateIn } from "../lib/certificate.js";
import { runChecks } from "../lib/checks.js";
import { everydayChecks } from "../lib/everyday.js";
import { run, startRole } from "../lib/tunnel.js";

const [folder, ...command] = process.argv.slice(2);
const build = { command };
const profile = join(folder, "Jo Doe");
mkdirSync(profile);
const keyless = {
  command,
  env: { TUNNEL_KEY: undefined, USERPROFILE: profile, APPDATA: join(profile, "AppData/Roaming") },
};
const SERVER = ["server", "--listen", "127.0.0.1:0", "--forward", 1];
const warnings = ({ log }) => log.filter(({ level }) => level !== "info").map(({ msg }) => msg);

await runChecks({
  ...(await everydayChecks(build, certificateIn(folder))),

  async "the default key is made in the user's profile, and draws no warning about its mode"() {
    const { file } = await (await startRole(keyless, SERVER)).logged("made a new key");
    assert(file.startsWith(profile) && existsSync(file), `the key is at ${file}`);
    assert.deepEqual(warnings(await startRole(keyless, SERVER)), []);
  },

  async "a unix: address is a named pipe"() {
    const pipe = `\\\\.\\pipe\\tunnel-check-${process.pid}`;
    await startRole(build, [...SERVER, "--admin", `unix:${pipe}`]).then((server) => server.logged("admin"));
    assert.match(await run(build, ["status", "--admin", `unix:${pipe}`]), /ready/);
  },

  async "a path with a drive letter works in a flag, a variable and a config file"() {
    const [keyFile, config] = [join(profile, "my.key"), join(profile, "config.json")];
    assert.match(keyFile, /^[A-Z]:\\/);
    await run(keyless, ["keygen", keyFile]);
    // As Notepad may save it: with a byte order mark and CRLF.
    writeFileSync(config, `\ufeff${JSON.stringify({ keyFile }, null, 2).replaceAll("\n", "\r\n")}`);
    const servers = [
      await startRole(keyless, [...SERVER, "--key-file", keyFile]),
      await startRole({ command, env: { ...keyless.env, TUNNEL_KEY_FILE: keyFile } }, SERVER),
      await startRole(keyless, [...SERVER, "--config", config]),
    ];
    for (const server of servers) {
      assert.deepEqual(warnings(server), []);
      await run(keyless, ["ping", "--remote", `127.0.0.1:${server.port}`, "--key-file", keyFile]);
    }
  },
});
