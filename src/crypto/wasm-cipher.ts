import sodium, { type StateAddress } from "libsodium-wrappers";
import { type Cipher, type Opener, type Sealer, STATE_BYTES } from "./cipher.js";
import { leavingNoCopy, wipeAndFree } from "./heap.js";

function free(state: StateAddress): void {
  wipeAndFree(state as unknown as number, STATE_BYTES);
}

export const wasmCipher: Cipher = {
  name: "wasm",

  sealer(key: Uint8Array): Sealer {
    const { state, header } = leavingNoCopy(() =>
      sodium.crypto_secretstream_xchacha20poly1305_init_push(key),
    );
    return {
      header,
      seal(plain: Uint8Array, sealed: Uint8Array, tag: number): void {
        sealed.set(sodium.crypto_secretstream_xchacha20poly1305_push(state, plain, null, tag));
      },
      dispose: () => free(state),
    };
  },

  opener(key: Uint8Array, header: Uint8Array): Opener {
    const state = leavingNoCopy(() => sodium.crypto_secretstream_xchacha20poly1305_init_pull(header, key));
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
