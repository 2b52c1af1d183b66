// Uses the command that a package manager has installed: node scripts/check-installed.js PATH
import { resolve } from "node:path";
import { makeCertificate } from "./lib/certificate.js";
import { runChecks } from "./lib/checks.js";
import { assertDownloadsAmongStrangers } from "./lib/download.js";
import { everydayChecks } from "./lib/everyday.js";
import { scratchFolder } from "./lib/project.js";

const build = { command: [resolve(process.argv[2])], cwd: scratchFolder(), env: { PATH: process.env.PATH } };

await runChecks({
  ...(await everydayChecks(build, makeCertificate(scratchFolder()))),
  "the README's two commands carry a download while the fuzzer runs": () =>
    assertDownloadsAmongStrangers(build),
});
