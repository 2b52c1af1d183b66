import sodium, { type StateAddress } from "libsodium-wrappers";
import { type Cipher, type Opener, type Sealer, STATE_BYTES } from "./cipher.js";

interface WasmModule {
  HEAPU8: Uint8Array;
  _free(address: number): void;
}

/** The wrappers never free a secretstream state, so it is done here, through the module beneath them. */
function free(state: StateAddress): void {
  const { libsodium } = sodium as unknown as { libsodium: WasmModule };
  const address = state as unknown as number;
  libsodium.HEAPU8.fill(0, address, address + STATE_BYTES);
  libsodium._free(address);
}

export const wasmCipher: Cipher = {
  name: "wasm",

  sealer(key: Uint8Array): Sealer {
    const { state, header } = sodium.crypto_secretstream_xchacha20poly1305_init_push(key);
    return {
      header,
      seal(plain: Uint8Array, sealed: Uint8Array, tag: number): void {
        sealed.set(sodium.crypto_secretstream_xchacha20poly1305_push(state, plain, null, tag));
      },
      dispose: () => free(state),
    };
  },

  opener(key: Uint8Array, header: Uint8Array): Opener {
    const state = sodium.crypto_secretstream_xchacha20poly1305_init_pull(header, key);
    return {
      open(sealed: Uint8Array, plain: Uint8Array): number | undefined {
        const opened = sodium.crypto_secretstream_xchacha20poly1305_pull(state, sealed, null);
        if (opened === false) return undefined;
        plain.set(opened.message);
        return opened.tag;
      },
      dispose: () => free(state),
    };
  },
};
