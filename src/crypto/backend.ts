import type { Cipher } from "./cipher.js";
import { loadNativeCipher } from "./native-cipher.js";
import { sodiumReady } from "./sodium.js";
import { wasmCipher } from "./wasm-cipher.js";

export const BACKENDS = ["auto", "native", "wasm"] as const;
export type Backend = (typeof BACKENDS)[number];

/** Readies libsodium and picks the chunk back end. `undefined` if "native" was asked for and does not load. */
export async function loadCipher(backend: Backend): Promise<Cipher | undefined> {
  await sodiumReady();
  if (backend === "wasm") return wasmCipher;
  return loadNativeCipher(wasmCipher) ?? (backend === "auto" ? wasmCipher : undefined);
}
