import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { replaceFile } from "./durable.js";

/** The time is in ISO 8601, whose texts sort as the times do. */
export interface Sighting {
  time: string;
  address: string | undefined;
}

const LINE = /^([\da-f-]{19}) (\d{4}-[\d-]{5}T[\d:.]{12}Z)(?: ([!-~]{1,300}))?$/gm;

/**
 * When and where each key was last seen, by its fingerprint. This has a file of its own, which grants nothing, so that
 * traffic never causes a write of the list, and damage to it stops nothing.
 */
export class Sightings {
  readonly #latest = new Map<string, Sighting>();
  #unsaved = false;

  get unsaved(): boolean {
    return this.#unsaved;
  }

  get(fingerprint: string): Sighting | undefined {
    return this.#latest.get(fingerprint);
  }

  note(fingerprint: string, sighting: Sighting): void {
    if (this.#keepLater(fingerprint, sighting)) this.#unsaved = true;
  }

  /** Takes in what earlier runs, and a server that has drained meanwhile, have saved. */
  async read(folder: string): Promise<void> {
    const text = await readFile(join(folder, "seen"), "utf8").catch(() => "");
    for (const [, fingerprint, time, address] of text.matchAll(LINE))
      this.#keepLater(fingerprint as string, { time: time as string, address });
  }

  /** Forgets the keys that are not `listed`. */
  async save(folder: string, listed: ReadonlySet<string>): Promise<void> {
    await replaceFile(join(folder, "seen"), async () => {
      await this.read(folder);
      for (const fingerprint of this.#latest.keys())
        if (!listed.has(fingerprint)) this.#latest.delete(fingerprint);
      const lines = [...this.#latest].map(([key, { time, address = "" }]) =>
        `${key} ${time} ${address}`.trim(),
      );
      return `${lines.join("\n")}\n`;
    });
    this.#unsaved = false;
  }

  #keepLater(fingerprint: string, sighting: Sighting): boolean {
    const isLater = sighting.time > (this.#latest.get(fingerprint)?.time ?? "");
    if (isLater) this.#latest.set(fingerprint, sighting);
    return isLater;
  }
}
