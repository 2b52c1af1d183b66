import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { eachAddress, explainAttempt } from "../client/dial-link.js";
import { ping } from "../client/ping.js";
import type { ClientSettings } from "../client/settings.js";
import { clientSettings, clientValues } from "../config/settings.js";
import type { Given } from "../config/validate.js";
import { remotesOf } from "../config/web.js";
import type { Cipher } from "../crypto/cipher.js";
import type { KeyPair } from "../crypto/identity.js";
import { formatPublicKey } from "../crypto/key.js";
import { badConfig, inWords, TunnelError } from "../errors.js";
import { formatAddress } from "../net/address.js";
import { systemClock as clock } from "../protocol/clock.js";
import type { Dialler } from "../protocol/dialler.js";
import { asError, LinkError } from "../protocol/errors.js";
import { enrol } from "../protocol/handshake/enrol.js";
import type { IdentityCredential } from "../protocol/handshake/identity-hello.js";
import { createIdentityFile, makeFolder } from "./durable.js";
import { parseToken, type Token } from "./token.js";
import type { Enrolled } from "./types.js";

// The client's side of an enrolment.

/** A server that is being upgraded or restarted closes the link unanswered. Its successor is there within these pauses. */
const RETRY_PAUSES = [250, 1000];

/** The identity is on disk before anything is dialled, so the server never lists a key that nobody has. */
export async function enrolWith(text: string, options: Given, cipher: Cipher): Promise<Enrolled> {
  const token = parseToken(String(text));
  const given = { remote: token.remotes, serverKey: formatPublicKey(token.serverKey) };
  const values = clientValues({ ...options, ...given });
  if (values.identity === undefined) throw badConfig('an enrolment needs a file for its "identity"');
  const path = resolve(values.identity);
  const hasExpired = Date.now() >= token.validUntil;
  if (!existsSync(path)) {
    if (hasExpired) throw expired(token);
    await remotesOf(values);
    saveIdentity(path);
  }
  const settings = await clientSettings(values, () => {});
  if (!hasExpired) await enrolAtAny(token, settings, cipher);
  else if (!(await isMember(settings, cipher))) throw expired(token);
  return { ...given, identity: path };
}

function saveIdentity(path: string): void {
  try {
    makeFolder(dirname(path));
    createIdentityFile(path);
  } catch (error) {
    throw new TunnelError(
      "REJECTED",
      `cannot save an identity as ${path}: ${inWords(error)} (the token is not spent)`,
    );
  }
}

async function enrolAtAny(token: Token, settings: ClientSettings, cipher: Cipher): Promise<void> {
  const failures = new Map<string, TunnelError>();
  for (const remote of settings.remote) {
    for (const { dialler } of eachAddress(remote, settings)) {
      let outcome = await attempt(dialler, token, settings, cipher);
      for (const pause of RETRY_PAUSES) {
        if (!wasCut(outcome)) break;
        await sleep(pause);
        outcome = await attempt(dialler, token, settings, cipher);
      }
      if (outcome === "enrolled") return;
      if (outcome === "spent") {
        throw new TunnelError(
          "TOKEN_SPENT",
          "the token has been spent, so someone else may have used it (tell whoever invited you: tunnel members shows who has joined, and tunnel revoke shuts them out)",
        );
      }
      if (!failures.has(formatAddress(remote))) failures.set(formatAddress(remote), explain(outcome, token));
    }
  }
  const [first] = failures.values();
  const each = [...failures].map(([remote, { message }]) => `${remote}: ${message}`);
  throw new TunnelError((first as TunnelError).code, `cannot enrol at ${each.join("; nor at ")}`);
}

function attempt(
  dialler: Dialler,
  token: Token,
  settings: ClientSettings,
  cipher: Cipher,
): Promise<"enrolled" | "spent" | Error> {
  const { chunkSize, handshakeTimeout } = settings;
  const member = (settings.credential as { identity: KeyPair }).identity;
  const credential = credentialOf(token);
  return new Promise((done) => {
    dialler.dial((link) => {
      if (link instanceof Error) done(link);
      else
        done(enrol(link, { clock, cipher, credential, chunkSize, handshakeTimeout }, member).catch(asError));
    });
  });
}

function credentialOf({ invitation, serverKey }: Token): IdentityCredential {
  return { identity: invitation, serverKey };
}

/** An enrolment that was cut after the server's write, and is run again too late for the token, has still worked. */
async function isMember(settings: ClientSettings, cipher: Cipher): Promise<boolean> {
  const results = await Promise.all(settings.remote.map((remote) => ping(remote, settings, cipher)));
  return results.some((result) => typeof result === "number");
}

function wasCut(outcome: unknown): boolean {
  return outcome instanceof LinkError && outcome.failure === "closed";
}

function explain(cause: Error, token: Token): TunnelError {
  if (Date.now() >= token.validUntil) return expired(token);
  if (wasCut(cause)) {
    const causes =
      "the server may have stopped, or be unable to save its list, or know this identity already";
    return new TunnelError(
      "REJECTED",
      `the link closed before the answer: ${causes} (see its log, and run this again)`,
    );
  }
  if (!(cause instanceof LinkError && cause.failure === "no_answer"))
    return explainAttempt(cause, credentialOf(token));
  const causes =
    "the invitation may have been revoked or have expired, or this is not the server that made it";
  return new TunnelError("NO_ANSWER", `no answer to the handshake (${cause.message}): ${causes}`);
}

function expired({ validUntil }: Token): TunnelError {
  const time = new Date(validUntil).toISOString().replace(/\.\d+/, "");
  return new TunnelError(
    "TOKEN_EXPIRED",
    `the token expired at ${time} (ask for a new one, or check this machine's clock)`,
  );
}
