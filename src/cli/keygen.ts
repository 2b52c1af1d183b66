import { expandPath } from "../config/paths.js";
import type { Given } from "../config/validate.js";
import { filePath } from "../config/values.js";
import { generateKey } from "../crypto/key.js";
import { sodiumReady } from "../crypto/sodium.js";
import { badConfig, inWords } from "../errors.js";
import { createIdentityFile } from "../members/durable.js";
import { Exit } from "./exit.js";
import { writeNewKey } from "./key-file.js";
import { print } from "./output.js";
import { pubkey } from "./pubkey.js";

const STANDARD_OUTPUT = ["-", "/dev/stdout"];

/** `tunnel keygen [FILE]` and `tunnel keygen --identity FILE`. */
export async function keygen(flags: Given, given: string | undefined): Promise<number> {
  await sodiumReady();
  if (flags.identity !== undefined) {
    const path = filePath(flags.identity as string);
    if (given !== undefined) throw badConfig("there are two files to write (give one)");
    if (STANDARD_OUTPUT.includes(path))
      throw badConfig("an identity goes into a file, and its public key to standard output (name a file)");
    create(path, createIdentityFile);
    return pubkey(path);
  }
  const path = given && expandPath(given);
  if (path === undefined || STANDARD_OUTPUT.includes(path)) await print(`${generateKey()}\n`);
  else create(path, writeNewKey);
  return Exit.clean;
}

function create(path: string, write: (path: string) => boolean): void {
  let problem = "it already exists, and a key is never overwritten (choose another file)";
  try {
    if (write(path)) return;
  } catch (error) {
    problem = `${inWords(error)} (choose a folder that exists, and that you can write to)`;
  }
  throw new Error(`cannot write ${path}: ${problem}`);
}
