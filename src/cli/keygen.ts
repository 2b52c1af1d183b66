import { generateKey } from "../crypto/key.js";
import { inWords } from "../errors.js";
import { Exit } from "./exit.js";
import { writeNewKey } from "./key-file.js";

/** `tunnel keygen [FILE]`. */
export function keygen(path: string | undefined): number {
  if (path === undefined || path === "-") {
    process.stdout.write(`${generateKey()}\n`);
    return Exit.clean;
  }
  let problem = "it already exists, and a key is never overwritten (choose another file)";
  try {
    if (writeNewKey(path)) return Exit.clean;
  } catch (error) {
    problem = `${inWords(error)} (choose a folder that exists, and that you can write to)`;
  }
  throw new Error(`cannot write ${path}: ${problem}`);
}
