import { readIdentityFile } from "../config/secrets.js";
import { filePath } from "../config/values.js";
import { formatPublicKey } from "../crypto/key.js";
import { sodiumReady } from "../crypto/sodium.js";
import { complain, Exit } from "./exit.js";
import { print } from "./output.js";

/** `tunnel pubkey FILE`. */
export async function pubkey(given: string): Promise<number> {
  await sodiumReady();
  const { publicKey } = await readIdentityFile(given === "-" ? "/dev/stdin" : filePath(given), (file) =>
    complain(`warning: other users can read ${file} (run chmod 600 on it)`),
  );
  await print(`${formatPublicKey(publicKey)}\n`);
  return Exit.clean;
}
