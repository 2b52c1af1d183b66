import sodium from "libsodium-wrappers";

/** The module beneath the wrappers. They clear nothing in its heap, and never free a secretstream state. */
interface WasmModule {
  HEAPU8: Uint8Array;
  _malloc(size: number): number;
  _free(address: number): void;
  _crypto_aead_xchacha20poly1305_ietf_decrypt(...addressesAndLengths: number[]): number;
}

export function wasm(): WasmModule {
  return (sodium as unknown as { libsodium: WasmModule }).libsodium;
}

export function wipeAndFree(address: number, size: number): void {
  wasm().HEAPU8.fill(0, address, address + size);
  wasm()._free(address);
}

/** Makes one call to the wrappers, and zeroes the copies of its arguments and results as they are freed. */
export function leavingNoCopy<Result>(call: () => Result): Result {
  const module = wasm();
  const { _malloc, _free } = module;
  const sizes = new Map<number, number>();
  module._malloc = (size) => {
    const address = _malloc(size);
    sizes.set(address, size);
    return address;
  };
  module._free = (address) => {
    module.HEAPU8.fill(0, address, address + (sizes.get(address) ?? 0));
    _free(address);
  };
  try {
    return call();
  } finally {
    Object.assign(module, { _malloc, _free });
  }
}
