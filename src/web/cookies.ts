const MAX_COOKIES = 16;
/** Web servers commonly refuse a header line of 8 KiB. */
const MAX_BYTES = 4096;

/** The cookies of one session. They are kept until the server replaces or removes them, as its pin must be. */
export class CookieJar {
  /** `name=value` by name, oldest first. */
  readonly #pairs = new Map<string, string>();

  get pairs(): string[] {
    return [...this.#pairs.values()];
  }

  /** Takes Set-Cookie lines. Past the bounds, the oldest cookie goes. */
  keep(lines: string[]): void {
    for (const line of lines) {
      const [, name, value = ""] = /^([\w!#$%&'*+.^`|~-]+) *=([ -:<-~]*)(?:;|$)/.exec(line) ?? [];
      const pair = `${name}=${value.trim()}`;
      if (name === undefined || pair.length > MAX_BYTES) continue;
      this.#pairs.delete(name);
      if (!removes(line)) this.#pairs.set(name, pair);
    }
    for (const name of this.#pairs.keys()) {
      if (this.#pairs.size <= MAX_COOKIES && this.pairs.join("; ").length <= MAX_BYTES) break;
      this.#pairs.delete(name);
    }
  }
}

function removes(line: string): boolean {
  const maxAge = /; *max-age *= *(-?\d+)/i.exec(line)?.[1];
  if (maxAge !== undefined) return Number(maxAge) <= 0;
  return Date.parse(/; *expires *=([^;]*)/i.exec(line)?.[1] ?? "") <= Date.now();
}
