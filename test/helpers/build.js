import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";

/** Vitest's global setup. Tests run the command from its bundle, which must never be older than the source. */
export function setup(project) {
  const script = fileURLToPath(new URL("../../scripts/bundle.js", import.meta.url));
  const bundle = () => void execFileSync(process.execPath, [script], { stdio: "inherit" });
  bundle();
  project.onTestsRerun(bundle);
}
