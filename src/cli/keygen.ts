import { expandPath } from "../config/paths.js";
import { generateKey } from "../crypto/key.js";
import { sodiumReady } from "../crypto/sodium.js";
import { inWords } from "../errors.js";
import { Exit } from "./exit.js";
import { writeNewKey } from "./key-file.js";
import { print } from "./output.js";

/** `tunnel keygen [FILE]`. */
export async function keygen(given: string | undefined): Promise<number> {
  await sodiumReady();
  const path = given && expandPath(given);
  if (path === undefined || path === "-" || path === "/dev/stdout") {
    await print(`${generateKey()}\n`);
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
