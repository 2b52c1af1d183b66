/** A key exchange takes 2 ms, which would be most of a seeded run. This stand-in keeps no secret, and takes none. */
export function withCheapKem(sodium) {
  let count = 0;
  const unique = (size) => Buffer.alloc(size, `${++count};`);
  return {
    ...sodium,
    randomBytes: unique,
    kemKeyPair: () => ({ publicKey: unique(sodium.KEM_PUBLIC_KEY_BYTES), privateKey: unique(32) }),
    kemEncapsulate() {
      const ciphertext = unique(sodium.KEM_CIPHERTEXT_BYTES);
      return { ciphertext, sharedSecret: Buffer.from(ciphertext.subarray(0, 32)) };
    },
    kemDecapsulate: (ciphertext) => Buffer.from(ciphertext.subarray(0, 32)),
  };
}
