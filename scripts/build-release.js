// Builds the earlier releases, or one commit, from git history with the dependencies of that time. Prints each folder.
import { existsSync, mkdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { attempt, output, show } from "./lib/commands.js";
import { inProject } from "./lib/project.js";

/** The releases that this one must talk to, the oldest first. */
export const RELEASES = [
  { commit: "2e5fdbd", lanes: false },
  { commit: "dc0c677", lanes: true },
];
/** The benchmark compares with this one. */
export const RELEASE = RELEASES[0].commit;

/** Returns the folder, whose command is bin/tunnel.js. A release is built once, and then kept under build/. */
export function buildRelease(commit) {
  const folder = inProject("build", `release-${commit}`);
  if (existsSync(folder)) return folder;
  const git = ["git", "-C", inProject()];
  if (attempt([...git, "cat-file", "-e", `${commit}^{commit}`]).status !== 0) {
    throw new Error(`commit ${commit} is not in this clone (if it is shallow, run git fetch --unshallow)`);
  }
  // Under another name until it is whole, so that an interrupted build is never used.
  const draft = `${folder}.draft`;
  const archive = join(draft, "source.tar");
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(draft, { recursive: true });
  output([...git, "archive", `--output=${archive}`, commit]);
  output(["tar", "--extract", "--file", archive], { cwd: draft });
  rmSync(archive);
  show(["npm", "ci", "--silent", "--prefer-offline", "--include=dev", "--ignore-scripts"], { cwd: draft });
  show(["npm", "run", "--silent", "build"], { cwd: draft });
  renameSync(draft, folder);
  return folder;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const commits = process.argv[2] ? [process.argv[2]] : RELEASES.map(({ commit }) => commit);
  for (const commit of commits) console.log(buildRelease(commit));
}
