const MAX_COOKIES = 16;
/** Web servers commonly refuse a header line of 8 KiB. */
const MAX_BYTES = 4096;
/** The bounds of `renewalInterval`, in milliseconds. The upper one serves balancers that state no lifetime. */
const RENEWAL = { shortest: 1000, longest: 300_000 };

interface Cookie {
  /** `name=value`. */
  pair: string;
  /** In milliseconds. */
  lifetime: number;
}

/** The cookies of one session. They stay until the server replaces or removes them: an expired pin may still work. */
export class CookieJar {
  /** By name, oldest first. */
  readonly #cookies = new Map<string, Cookie>();

  get pairs(): string[] {
    return [...this.#cookies.values()].map(({ pair }) => pair);
  }

  /** How often a request must renew the cookies, so that they outlast one that fails. `undefined` if there are none. */
  get renewalInterval(): number | undefined {
    if (this.#cookies.size === 0) return undefined;
    const thirds = [...this.#cookies.values()].map(({ lifetime }) => lifetime / 3);
    return Math.max(RENEWAL.shortest, Math.min(RENEWAL.longest, ...thirds));
  }

  /** Takes Set-Cookie lines. Past the bounds, the oldest cookie goes. */
  keep(lines: string[]): void {
    for (const line of lines) {
      const [, name, value = ""] = /^([\w!#$%&'*+.^`|~-]+) *=([ -:<-~]*)(?:;|$)/.exec(line) ?? [];
      const cookie = { pair: `${name}=${value.trim()}`, lifetime: lifetimeOf(line) };
      if (name === undefined || cookie.pair.length > MAX_BYTES) continue;
      this.#cookies.delete(name);
      if (cookie.lifetime > 0) this.#cookies.set(name, cookie);
    }
    for (const name of this.#cookies.keys()) {
      if (this.#cookies.size <= MAX_COOKIES && this.pairs.join("; ").length <= MAX_BYTES) break;
      this.#cookies.delete(name);
    }
  }
}

function lifetimeOf(line: string): number {
  const maxAge = /; *max-age *= *(-?\d+)/i.exec(line)?.[1];
  if (maxAge !== undefined) return Number(maxAge) * 1000;
  const expiry = Date.parse(/; *expires *=([^;]*)/i.exec(line)?.[1] ?? "");
  return Number.isNaN(expiry) ? Infinity : expiry - Date.now();
}
