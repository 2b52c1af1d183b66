import { createRequire } from "node:module";
import { type Cipher, type Opener, type Sealer, STATE_BYTES, STREAM_HEADER_BYTES } from "./cipher.js";

type Bytes = Uint8Array;

interface SodiumNative {
  crypto_secretstream_xchacha20poly1305_init_push(state: Bytes, header: Bytes, key: Bytes): void;
  crypto_secretstream_xchacha20poly1305_init_pull(state: Bytes, header: Bytes, key: Bytes): void;
  crypto_secretstream_xchacha20poly1305_push(state: Bytes, c: Bytes, m: Bytes, ad: null, tag: number): void;
  crypto_secretstream_xchacha20poly1305_pull(state: Bytes, m: Bytes, tag: Bytes, c: Bytes, ad: null): void;
}

/** The sodium-native back end, or `undefined` where the optional add-on is missing or does not load. */
export function loadNativeCipher(): Cipher | undefined {
  let native: SodiumNative;
  try {
    native = createRequire(import.meta.url)("sodium-native");
  } catch {
    return undefined;
  }

  return {
    name: "native",

    sealer(key: Bytes): Sealer {
      const state = Buffer.alloc(STATE_BYTES);
      const header = Buffer.alloc(STREAM_HEADER_BYTES);
      native.crypto_secretstream_xchacha20poly1305_init_push(state, header, key);
      return {
        header,
        seal(plain: Bytes, sealed: Bytes, tag: number): void {
          native.crypto_secretstream_xchacha20poly1305_push(state, sealed, plain, null, tag);
        },
        dispose: () => void state.fill(0),
      };
    },

    opener(key: Bytes, header: Bytes): Opener {
      const state = Buffer.alloc(STATE_BYTES);
      const tag = Buffer.alloc(1);
      native.crypto_secretstream_xchacha20poly1305_init_pull(state, header, key);
      return {
        open(sealed: Bytes, plain: Bytes): number | undefined {
          try {
            native.crypto_secretstream_xchacha20poly1305_pull(state, plain, tag, sealed, null);
          } catch {
            return undefined;
          }
          return tag[0];
        },
        dispose: () => void state.fill(0),
      };
    },
  };
}
