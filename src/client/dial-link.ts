import { fingerprint } from "../crypto/key.js";
import { systemCode, TunnelError } from "../errors.js";
import { formatAddress } from "../net/address.js";
import type { Dial, Dialler } from "../protocol/dialler.js";
import { LinkError } from "../protocol/errors.js";
import { CookieJar } from "../web/cookies.js";
import type { RemoteSettings } from "../web/settings.js";
import { AddressTurns, connectTo } from "./address-turns.js";
import { type Reached, reach, type Way } from "./reach.js";
import type { ClientSettings } from "./settings.js";

/**
 * On a path that drops large packets, TCP needs many seconds to find a size that passes, and starts afresh on each
 * connection. So a dial that has timed out gives the next one longer, up to this many times --connect-timeout.
 */
const MAX_PATIENCE = 3;
/** A name can give new addresses at every look-up. */
const MAX_TURNS = 16;

type DialSettings = Pick<ClientSettings, "connectTimeout" | "remote">;

/** Makes a dialler for each session with one remote. They share what is known of its addresses. */
export function linkDiallers(remote: RemoteSettings, settings: () => DialSettings): () => Dialler {
  const turns = new AddressTurns("endless");
  return () => sessionDialler(remote, settings, turns);
}

/** One dialler, and then another for as long as the remote has an address that has not had a turn. */
export function* eachAddress(remote: RemoteSettings, settings: DialSettings): Iterable<Dialler> {
  const turns = new AddressTurns("one");
  for (let turn = 0; turn < MAX_TURNS; turn++) {
    yield sessionDialler(remote, () => settings, turns);
    if (turns.waiting.length === 0) return;
  }
}

/** Why an attempt at a link failed, for a person. */
export function explainAttempt(cause: Error, key: Buffer): TunnelError {
  if (cause instanceof TunnelError) return cause;
  const failure = cause instanceof LinkError ? cause.failure : undefined;
  if (failure === "foreign") return new TunnelError("NO_ANSWER", `${cause.message} (check the address)`);
  if (failure !== "no_answer") return new TunnelError("REJECTED", cause.message);
  const causes = `the server may have a different key (ours has the fingerprint ${fingerprint(key)}), the path may drop large packets (check its MTU), or this is not a tunnel's port`;
  return new TunnelError("NO_ANSWER", `no answer to the handshake (${cause.message}): ${causes}`);
}

function sessionDialler(initial: RemoteSettings, settings: () => DialSettings, turns: AddressTurns): Dialler {
  const name = formatAddress(initial);
  const jar = new CookieJar();
  let remote = initial;
  let patience = 1;
  let latest: Omit<Reached, "link"> | undefined;
  let accepted: typeof latest;
  /** Where the next dial goes first: a resume begins at the session's own server, whatever others have met there. */
  let home: string | undefined;

  /** A reload may have changed the proxy, the headers or the authorities. */
  function currentWay(): Way {
    remote = settings().remote.find((entry) => formatAddress(entry) === name) ?? remote;
    const { connectTimeout } = settings();
    return { remote, connect: turns.connect, cookies: jar.pairs, connectTimeout, patience };
  }

  const dial: Dial = (done) => {
    if (home !== undefined) turns.putFirst(home);
    home = undefined;
    return reach(currentWay(), (result) => {
      if (result instanceof Error) {
        if (systemCode(result) === "TIMED_OUT" && patience < MAX_PATIENCE) patience++;
        return done(result);
      }
      const { link, ...way } = result;
      latest = way;
      done(link);
    });
  };
  const dialLane: Dial = (done) => {
    if (accepted === undefined) throw new Error("a lane needs a main link");
    const { address, via } = accepted;
    const way = { ...currentWay(), connect: connectTo([address]) };
    way.remote = { ...way.remote, via };
    return reach(way, (result) => done(result instanceof Error ? result : result.link));
  };
  function onAccepted(): void {
    accepted = latest;
    if (accepted === undefined) return;
    patience = 1;
    home = accepted.address;
    turns.putFirst(home);
    jar.keep(accepted.cookies);
  }
  return { dial, dialLane, onAccepted };
}
