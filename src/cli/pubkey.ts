import { readIdentityFile } from "../config/secrets.js";
import { filePath } from "../config/values.js";
import { formatPublicKey } from "../crypto/key.js";
import { sodiumReady } from "../crypto/sodium.js";
import { Exit, warnOfExposed } from "./exit.js";
import { print } from "./output.js";

/** `tunnel pubkey FILE`. */
export async function pubkey(given: string): Promise<number> {
  await sodiumReady();
  const { publicKey } = await readIdentityFile(given === "-" ? "/dev/stdin" : filePath(given), warnOfExposed);
  await print(`${formatPublicKey(publicKey)}\n`);
  return Exit.clean;
}
