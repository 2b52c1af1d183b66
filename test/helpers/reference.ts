import sodium from "libsodium-wrappers";

// Version 1 of the wire format, written from docs/protocol.md with none of the product's code. It stands in for
// an old release, so it is never changed to follow the product.

await sodium.ready;
const join = (...parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
const fill = (size, ...parts) => Buffer.concat([join(...parts)], size);

export const int = (size, value) => Buffer.from(value.toString(16).padStart(size * 2, "0"), "hex");
export const H = (...parts) => join(sodium.crypto_generichash(32, join(...parts), null));
export const KDF = (key, label, data = "") =>
  join(sodium.crypto_generichash(32, join("tunnel ", label, [0], data), key));

const seal = (key, nonce, ...fields) =>
  join(
    nonce,
    sodium.crypto_aead_xchacha20poly1305_ietf_encrypt(fill(1360, ...fields), null, null, nonce, key),
  );

export const clientHello = (K, nonce, chunkSize, sessionId, publicKey) =>
  seal(KDF(K, "client hello"), nonce, int(4, 1), int(4, 0), int(4, chunkSize), sessionId, publicKey);

export const serverHello = (K, nonce, m1, ciphertext) =>
  seal(KDF(K, "server hello", H(m1)), nonce, [0, 1], int(4, 0), ciphertext);

export const openHello = (key, hello) =>
  join(
    sodium.crypto_aead_xchacha20poly1305_ietf_decrypt(
      null,
      hello.subarray(24),
      null,
      hello.subarray(0, 24),
      key,
    ),
  );

export function schedule(K, kemSecret, m1, m2) {
  const transcript = H(m1, m2);
  const root = KDF(K, "root", join(kemSecret, transcript));
  const [toServer, toClient, resume] = ["client to server", "server to client", "resume"].map((label) =>
    KDF(root, label),
  );
  return { transcript, root, toServer, toClient, resume };
}

export const greeting = (size, { kind, attempt, received = 0, proof = Buffer.alloc(32) }) =>
  fill(
    size,
    [kind],
    int(6, attempt),
    int(6, received),
    int(4, 65_536),
    int(4, 16_384),
    int(4, 60_000),
    int(4, 0),
    proof,
  );

export const record = (type, id, ...body) => join([type], int(6, id), int(2, join(...body).length), ...body);

export const chunk = (size, received, ...records) =>
  fill(size, [0], int(6, received), int(2, join(...records).length), ...records);

/** The records of a chunk, as `[type, id, body in hex]`. */
export function recordsOf(plain) {
  const records = [];
  for (let at = 9; at < 9 + plain.readUInt16BE(7); ) {
    const end = at + 9 + plain.readUInt16BE(at + 7);
    records.push([plain[at], plain.readUIntBE(at + 1, 6), plain.toString("hex", at + 9, end)]);
    at = end;
  }
  return records;
}

/** One direction's secretstream, for either of its ends. */
export function secretstream(key, header) {
  const state = sodium.crypto_secretstream_xchacha20poly1305_init_pull(header, key);
  return {
    push: (plain, tag = 0) =>
      join(sodium.crypto_secretstream_xchacha20poly1305_push(state, plain, null, tag)),
    pull: (sealed) => join(sodium.crypto_secretstream_xchacha20poly1305_pull(state, sealed, null).message),
  };
}
