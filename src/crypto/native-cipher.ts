import { loadAddon } from "./addon.js";
import {
  CHUNK_OVERHEAD,
  type Cipher,
  type Opener,
  type Sealer,
  STATE_BYTES,
  STREAM_HEADER_BYTES,
  Tag,
} from "./cipher.js";
import { KEY_BYTES } from "./sodium.js";

type Bytes = Uint8Array;
/** How the binding takes bytes. It needs no view for each chunk, which is why it is used. */
type Span = [memory: ArrayBufferLike, offset: number, length: number];

/** The part of sodium-native beneath its public functions. package.json pins the version that this describes. */
interface Binding {
  crypto_secretstream_xchacha20poly1305_init_push(...stateHeaderKey: [...Span, ...Span, ...Span]): number;
  crypto_secretstream_xchacha20poly1305_init_pull(...stateHeaderKey: [...Span, ...Span, ...Span]): number;
  crypto_secretstream_xchacha20poly1305_push(
    ...stateSealedPlainDataTag: [...Span, ...Span, ...Span, ...Span, number]
  ): number;
  crypto_secretstream_xchacha20poly1305_pull(
    ...statePlainTagSealedData: [...Span, ...Span, ...Span, ...Span, ...Span]
  ): number;
}

/**
 * The sodium-native back end, or `undefined` where the optional add-on is missing, does not load, or does not
 * agree with `reference`.
 */
export function loadNativeCipher(
  reference: Cipher,
  binding: unknown = loadAddon().binding,
): Cipher | undefined {
  if (binding === undefined) return undefined;
  const native = nativeCipher(binding as Binding);
  try {
    return understands(native, reference) && understands(reference, native) ? native : undefined;
  } catch {
    return undefined;
  }
}

function understands(receiver: Cipher, sender: Cipher): boolean {
  const key = Buffer.alloc(KEY_BYTES, "key");
  const sent = Buffer.alloc(70, "plaintext").subarray(6);
  const plain = Buffer.alloc(70).subarray(6);
  const wire = Buffer.alloc(100).subarray(3);
  const sealer = sender.sealer(key);
  const opener = receiver.opener(key, sealer.header);
  try {
    sealer.seal(sent, wire, 5, Tag.rekey);
    if (opener.open(wire, 5, plain) !== Tag.rekey || !plain.equals(sent)) return false;
    return opener.open(wire, 5, plain) === undefined;
  } finally {
    sealer.dispose();
    opener.dispose();
  }
}

function span(bytes: Bytes): Span {
  return [bytes.buffer, bytes.byteOffset, bytes.length];
}

/** The binding does not know where a view ends, so that is checked here. */
function checkFits(wire: Bytes, offset: number, plain: Bytes): void {
  if (offset < 0 || offset + plain.length + CHUNK_OVERHEAD > wire.length) {
    throw new RangeError("a sealed chunk overruns its buffer");
  }
}

function nativeCipher(binding: Binding): Cipher {
  const {
    crypto_secretstream_xchacha20poly1305_init_push: initPush,
    crypto_secretstream_xchacha20poly1305_init_pull: initPull,
    crypto_secretstream_xchacha20poly1305_push: push,
    crypto_secretstream_xchacha20poly1305_pull: pull,
  } = binding;

  return {
    name: "native",

    sealer(key: Bytes): Sealer {
      const state = new ArrayBuffer(STATE_BYTES);
      const header = Buffer.alloc(STREAM_HEADER_BYTES);
      if (initPush(state, 0, STATE_BYTES, ...span(header), ...span(key)) < 0) throw new Error("cannot seal");
      return {
        header,
        seal(plain: Bytes, wire: Bytes, offset: number, tag: number): void {
          checkFits(wire, offset, plain);
          // biome-ignore format: one span to a line
          const result = push(
            state, 0, STATE_BYTES,
            wire.buffer, wire.byteOffset + offset, plain.length + CHUNK_OVERHEAD,
            plain.buffer, plain.byteOffset, plain.length,
            state, 0, 0,
            tag,
          );
          if (result < 0) throw new Error("cannot seal");
        },
        dispose: () => void new Uint8Array(state).fill(0),
      };
    },

    opener(key: Bytes, header: Bytes): Opener {
      // The byte behind the state receives each chunk's tag.
      const state = new ArrayBuffer(STATE_BYTES + 1);
      const view = new Uint8Array(state);
      if (initPull(state, 0, STATE_BYTES, ...span(header), ...span(key)) < 0) throw new Error("cannot open");
      return {
        open(wire: Bytes, offset: number, plain: Bytes): number | undefined {
          checkFits(wire, offset, plain);
          // biome-ignore format: one span to a line
          const result = pull(
            state, 0, STATE_BYTES,
            plain.buffer, plain.byteOffset, plain.length,
            state, STATE_BYTES, 1,
            wire.buffer, wire.byteOffset + offset, plain.length + CHUNK_OVERHEAD,
            state, 0, 0,
          );
          return result >= 0 ? view[STATE_BYTES] : undefined;
        },
        dispose: () => void view.fill(0),
      };
    },
  };
}
