import { readVariable } from "../config/environment.js";
import { SHARED, variableOf } from "../config/schema.js";
import { validate } from "../config/validate.js";
import { commit, version } from "../version.js";

export async function versionText(verbose: boolean): Promise<string> {
  if (!verbose) return `${version()}\n`;
  const given = { backend: readVariable("backend", process.env) };
  const { backend } = validate({ backend: SHARED.backend }, given, variableOf);
  const cipher = await (await import("../crypto/backend.js")).loadCipher(backend);
  return `${version()}
commit: ${commit()}
node: ${process.version} (${process.platform}-${process.arch})
back end: ${cipher?.name ?? "none, since the native add-on does not load"}
`;
}
