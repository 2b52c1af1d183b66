import { fingerprint } from "../crypto/key.js";
import { TunnelError } from "../errors.js";
import { formatAddress } from "../net/address.js";
import { errorFor } from "../net/explain.js";
import type { Dial, Dialler } from "../protocol/dialler.js";
import { asError, LinkError } from "../protocol/errors.js";
import type { Reason } from "../protocol/streams/reasons.js";
import { CookieJar } from "../web/cookies.js";
import { loadPassage, type Passage, proxyHop } from "../web/passage.js";
import type { RemoteSettings, Via } from "../web/settings.js";
import type { Upgraded } from "../web/upgrade.js";
import { AddressTurns, type Connect, type Connected, connectTo } from "./address-turns.js";
import type { ClientSettings } from "./settings.js";

type DialSettings = Pick<ClientSettings, "connectTimeout"> & { remote: RemoteSettings[] };

/** A link, and the way that it went. `address` is the first hop's. */
interface Reached extends Upgraded {
  address: string;
  via: Via | undefined;
}

/** Makes a dialler for each session with one remote. They share what is known of its addresses. */
export function linkDiallers(remote: RemoteSettings, settings: () => DialSettings): () => Dialler {
  const turns = new AddressTurns("endless");
  return () => sessionDialler(remote, settings, turns);
}

/** One dialler, and then another for as long as the remote has an address that has not had a turn. */
export function* eachAddress(remote: RemoteSettings, settings: DialSettings): Iterable<Dialler> {
  const turns = new AddressTurns("one");
  do yield sessionDialler(remote, () => settings, turns);
  while (turns.waiting.length > 0);
}

/** Why an attempt at a link failed, for a person. */
export function explainAttempt(cause: Error, key: Buffer): TunnelError {
  if (cause instanceof TunnelError) return cause;
  if (!(cause instanceof LinkError && cause.failure === "no_answer"))
    return new TunnelError("REJECTED", cause.message);
  const causes = `the server may have a different key (ours has the fingerprint ${fingerprint(key)}), the path may drop large packets (check its MTU), or this is not a tunnel's port`;
  return new TunnelError("NO_ANSWER", `no answer to the handshake (${cause.message}): ${causes}`);
}

function sessionDialler(initial: RemoteSettings, settings: () => DialSettings, turns: AddressTurns): Dialler {
  const name = formatAddress(initial);
  const jar = new CookieJar();
  let remote = initial;
  let latest: Omit<Reached, "link"> | undefined;
  let accepted: typeof latest;
  /** Where the next dial goes first: a resume begins at the session's own server, whatever others have met there. */
  let home: string | undefined;

  /** A reload may have changed the proxy, the headers or the authorities. */
  function current(): RemoteSettings {
    remote = settings().remote.find((entry) => formatAddress(entry) === name) ?? remote;
    return remote;
  }

  const dial: Dial = (done) => {
    if (home !== undefined) turns.putFirst(home);
    home = undefined;
    return reach(current(), turns.connect, jar, settings().connectTimeout, (result) => {
      if (result instanceof Error) return done(result);
      const { link, ...way } = result;
      latest = way;
      done(link);
    });
  };
  const dialLane: Dial = (done) => {
    if (accepted === undefined) throw new Error("a lane needs a main link");
    const { address, via } = accepted;
    return reach({ ...current(), via }, connectTo([address]), jar, settings().connectTimeout, (result) =>
      done(result instanceof Error ? result : result.link),
    );
  };
  function onAccepted(): void {
    accepted = latest;
    if (accepted === undefined) return;
    home = accepted.address;
    turns.putFirst(home);
    jar.keep(accepted.cookies);
  }
  return { dial, dialLane, onAccepted };
}

/** One attempt, through every hop and under one deadline. Returns a function that cancels it. */
function reach(
  remote: RemoteSettings,
  connect: Connect,
  jar: CookieJar,
  timeout: number,
  done: (result: Reached | Error) => void,
): () => void {
  const { via } = remote;
  const { host, port } = via ?? remote;
  let over = false;
  let abandon: (() => void) | undefined;
  let overdue = (): Error => unconnected("timed_out", via);
  const deadline = setTimeout(() => finish(overdue()), timeout);

  function cancel(): void {
    if (over) return;
    over = true;
    clearTimeout(deadline);
    abandon?.();
  }

  function finish(result: Reached | Error): void {
    if (over) return;
    if (!(result instanceof Error)) abandon = undefined;
    cancel();
    done(result);
  }

  function onStage(awaited: string, remedy: string): void {
    overdue = () =>
      new TunnelError("TIMED_OUT", `--connect-timeout passed while waiting for ${awaited} (${remedy})`);
  }

  function pass(passage: Passage, { socket, address }: Connected): void {
    abandon = () => void socket.destroy();
    passage(socket, { cookies: jar.pairs, timeout, onStage }).then(
      (upgraded) => {
        const lost =
          upgraded.link.closed && new LinkError("closed", "the connection closed as soon as it was up");
        finish(lost || { ...upgraded, address, via });
      },
      (error) => finish(asError(error)),
    );
  }

  loadPassage(remote).then(
    (passage) => {
      if (over) return;
      abandon = connect({ host, port }, timeout, (result) =>
        typeof result === "string" ? finish(unconnected(result, via)) : pass(passage, result),
      );
    },
    (error) => finish(asError(error)),
  );
  return cancel;
}

function unconnected(reason: Reason, via: Via | undefined): TunnelError {
  const error = errorFor(reason);
  if (via === undefined) return error;
  const remedy = "check --via, or the proxy variables";
  return new TunnelError(error.code, `cannot reach ${proxyHop(via)}: ${error.message} (${remedy})`);
}
