import type { Given } from "../config/validate.js";
import { Exit, report } from "./exit.js";
import { printLines } from "./output.js";
import { statusSources } from "./status-source.js";
import { reportLines } from "./status-text.js";
import { asciiJson } from "./table.js";
import { watchStatus } from "./watch.js";

const MAX_LISTED = 1000;

/** `tunnel status`: each tunnel as tables, or as one line of JSON. One that fails hides no other. */
export async function showStatus(flags: Given): Promise<number> {
  const sources = await statusSources(flags);
  if (flags.watch) return watchStatus(sources, flags.json === true);
  let exitCode: number = Exit.clean;
  for (const [index, source] of sources.entries()) {
    try {
      const found = await source(flags.streams ? MAX_LISTED : 0);
      await printLines(flags.json ? [asciiJson(found)] : [...(index > 0 ? [""] : []), ...reportLines(found)]);
    } catch (error) {
      exitCode = report(error);
    }
  }
  return exitCode;
}
