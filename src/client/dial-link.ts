import { fingerprint } from "../crypto/key.js";
import { FinalError, systemCode, TunnelError } from "../errors.js";
import { formatAddress, originOf } from "../net/address.js";
import type { Dial, Dialler } from "../protocol/dialler.js";
import { LinkError } from "../protocol/errors.js";
import { type Credential, Refusal } from "../protocol/handshake/client-handshake.js";
import { Verdict } from "../protocol/handshake/greeting.js";
import { CookieJar } from "../web/cookies.js";
import type { RemoteSettings } from "../web/settings.js";
import { AddressRotation, connectTo } from "./address-rotation.js";
import { renewCookies } from "./cookie-renewal.js";
import { type AttemptOptions, dialAttempt, type Established } from "./dial-attempt.js";
import type { ClientSettings } from "./settings.js";

/**
 * On a path that drops large packets, TCP needs many seconds to find a size that passes, and starts afresh on each
 * connection. So a dial that has timed out gives the next one longer, up to this many times --connect-timeout.
 */
const MAX_TIMEOUT_FACTOR = 3;
/** How many addresses `eachAddress` goes through. A name can give new ones at every look-up. */
const MAX_ADDRESSES = 16;

type DialSettings = Pick<ClientSettings, "connectTimeout" | "remote">;

/** Makes a dialler for each session with one remote. They share what is known of its addresses. */
export function linkDiallers(remote: RemoteSettings, settings: () => DialSettings): () => Dialler {
  const rotation = new AddressRotation("endless");
  return () => sessionDialler(remote, settings, rotation);
}

/**
 * One dialler, and then another for as long as the remote has an address that has not been tried. Once a dialler has
 * dialled, `addresses` gives those that it used up.
 */
export function* eachAddress(
  remote: RemoteSettings,
  settings: DialSettings,
): Iterable<{ dialler: Dialler; addresses(): string[] }> {
  const rotation = new AddressRotation("one");
  for (let count = 0; count < MAX_ADDRESSES; count++) {
    const before = rotation.tried;
    const addresses = (): string[] => rotation.tried.filter((address) => !before.includes(address));
    yield { dialler: sessionDialler(remote, () => settings, rotation), addresses };
    if (rotation.untried.length === 0) return;
  }
}

/** Why an attempt at a link failed, for a person. */
export function explainAttempt(cause: Error, credential: Credential): TunnelError {
  if (cause instanceof TunnelError) return cause;
  const failure = cause instanceof LinkError ? cause.failure : undefined;
  if (failure === "foreign") return new FinalError("NO_ANSWER", `${cause.message} (check the address)`);
  const full = cause instanceof Refusal && cause.verdict === Verdict.tooManySessions;
  if (failure === "rejected" && !full) return new FinalError("REJECTED", cause.message);
  if (failure !== "no_answer") return new TunnelError("REJECTED", cause.message);
  const unknown =
    "key" in credential
      ? `the server may have a different key (ours has the fingerprint ${fingerprint(credential.key)})`
      : "this machine may have been revoked or have expired (ask for a new invitation), the server may have another identity";
  const causes = `${unknown}, the path may drop large packets (check its MTU), or this is not a tunnel's port`;
  return new TunnelError("NO_ANSWER", `no answer to the handshake (${cause.message}): ${causes}`);
}

function sessionDialler(
  initial: RemoteSettings,
  settings: () => DialSettings,
  rotation: AddressRotation,
): Dialler {
  const name = formatAddress(initial);
  const jar = new CookieJar();
  let remote = initial;
  let timeoutFactor = 1;
  let latest: Omit<Established, "link"> | undefined;
  let accepted: typeof latest;
  /** Where the next dial goes first: a resume begins at the session's own server, whatever others have met there. */
  let resumeAddress: string | undefined;

  /** A reload may have changed the proxy, the headers or the authorities. */
  function attemptOptions(): AttemptOptions {
    remote = settings().remote.find((entry) => formatAddress(entry) === name) ?? remote;
    const { connectTimeout } = settings();
    return { remote, connect: rotation.connect, cookies: jar.pairs, connectTimeout, timeoutFactor };
  }

  const dial: Dial = (done) => {
    const options = attemptOptions();
    // After a reload the address may be that of another proxy.
    if (resumeAddress !== undefined && accepted?.via?.host === options.remote.via?.host)
      rotation.prefer(resumeAddress);
    resumeAddress = undefined;
    return dialAttempt(options, (result) => {
      if (result instanceof Error) {
        if (systemCode(result) === "TIMED_OUT" && timeoutFactor < MAX_TIMEOUT_FACTOR) timeoutFactor++;
        return done(result);
      }
      const { link, ...route } = result;
      latest = route;
      // As on a server, the source is the peer.
      link.origin = originOf(route.socket);
      done(link);
    });
  };
  /** Dials the very address and proxy that the accepted link uses. */
  function dialAccepted(done: (result: Established | Error) => void): () => void {
    if (accepted === undefined) throw new Error("a lane needs a main link");
    const { remote, ...options } = attemptOptions();
    return dialAttempt(
      { ...options, remote: { ...remote, via: accepted.via }, connect: connectTo([accepted.address]) },
      done,
    );
  }
  const dialLane: Dial = (done) =>
    dialAccepted((result) => done(result instanceof Error ? result : result.link));
  function onAccepted(): void {
    accepted = latest;
    if (accepted === undefined) return;
    timeoutFactor = 1;
    resumeAddress = accepted.address;
    rotation.prefer(resumeAddress);
    jar.keep(accepted.cookies);
    if (!accepted.socket.destroyed) accepted.socket.once("close", renewCookies(jar, dialAccepted));
  }
  return { dial, dialLane, onAccepted };
}
