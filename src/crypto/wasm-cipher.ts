import sodium, { type StateAddress } from "libsodium-wrappers";
import { CHUNK_OVERHEAD, type Cipher, type Opener, type Sealer, STATE_BYTES } from "./cipher.js";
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
      seal(plain: Uint8Array, wire: Uint8Array, offset: number, tag: number): void {
        wire.set(sodium.crypto_secretstream_xchacha20poly1305_push(state, plain, null, tag), offset);
      },
      dispose: () => free(state),
    };
  },

  opener(key: Uint8Array, header: Uint8Array): Opener {
    const state = leavingNoCopy(() => sodium.crypto_secretstream_xchacha20poly1305_init_pull(header, key));
    return {
      open(wire: Uint8Array, offset: number, plain: Uint8Array): number | undefined {
        const sealed = wire.subarray(offset, offset + plain.length + CHUNK_OVERHEAD);
        const opened = sodium.crypto_secretstream_xchacha20poly1305_pull(state, sealed, null);
        if (opened === false) return undefined;
        plain.set(opened.message);
        return opened.tag;
      },
      dispose: () => free(state),
    };
  },
};
