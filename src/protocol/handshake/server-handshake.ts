import type { Cipher } from "../../crypto/cipher.js";
import { kemEncapsulate, wipe } from "../../crypto/sodium.js";
import type { Decoder } from "../../framing/codec.js";
import { fixedSize } from "../../framing/fixed-size.js";
import { isChunkSize } from "../bounds.js";
import type { Clock, Timer } from "../clock.js";
import type { Origin } from "../endpoint.js";
import { LinkError, MissingPreamble } from "../errors.js";
import type { Link } from "../link/link.js";
import { decodeGreeting, type Greeting } from "./greeting.js";
import {
  type ClientHello,
  deriveSecrets,
  FEATURES,
  HELLO_BYTES,
  HelloStatus,
  type LinkSecrets,
  sealServerHello,
  VERSION,
  VERSIONS,
} from "./hello.js";
import { type KeyHolder, Keyring } from "./keyring.js";

/** Why a connection did not become a link. */
export type HandshakeRefusal =
  | "unknown_key"
  | "replayed_hello"
  | "bad_preamble"
  | "malformed_preamble"
  | "bad_handshake"
  | "handshake_timeout"
  | "handshake_limit";

/** A client that has shown, with a chunk under fresh keys, that it holds a key now. */
export interface Visitor<Holder> {
  link: Link;
  holder: Holder;
  hello: ClientHello;
  /** The feature bits that both hellos have. */
  features: number;
  secrets: LinkSecrets;
  greeting: Greeting;
  roundTrip: number;
}

export interface ServerHandshakeOptions<Holder> {
  clock: Clock;
  cipher: Cipher;
  /** Read at each use, so that they can change. */
  limits(): { handshakeTimeout: number; maxHandshakes: number };
  /** Takes over the link, or throws. */
  onVisitor(visitor: Visitor<Holder>): void;
  onRefusal(reason: HandshakeRefusal, link: Link): void;
}

interface Handshake<Holder> {
  deadline: Timer;
  stage: "preamble" | "hello" | "greeting" | "refused";
  holder?: Holder;
  cancelSearch?: () => void;
}

/** The server's side of the handshake. It says nothing to anyone who does not hold one of its keys. */
export class ServerHandshake<Holder extends KeyHolder> {
  readonly #options: ServerHandshakeOptions<Holder>;
  readonly #keyring: Keyring<Holder>;
  /** Oldest first. */
  readonly #unfinished = new Map<Link, Handshake<Holder>>();

  constructor(options: ServerHandshakeOptions<Holder>) {
    this.#options = options;
    this.#keyring = new Keyring(options.clock);
  }

  get unfinished(): number {
    return this.#unfinished.size;
  }

  /** Handshakes under a key that is no longer listed end here, so none reaches `onVisitor`. */
  setKeys(holders: Iterable<Holder>): void {
    this.#keyring.replace(holders);
    for (const [link, { holder }] of this.#unfinished) {
      if (holder && !this.#keyring.has(holder)) link.close(new LinkError("closed", "the key was revoked"));
    }
  }

  /** `preamble` reads what a load balancer sends ahead of the hello, and may yield the client's address. */
  admit(link: Link, preamble?: Decoder<Origin | null>): void {
    const { maxHandshakes } = this.#options.limits();
    for (const oldest of this.#unfinished.keys()) {
      if (this.#unfinished.size < maxHandshakes) break;
      this.#drop(oldest, "handshake_limit");
    }

    const handshake: Handshake<Holder> = {
      deadline: this.#deadline(link),
      stage: preamble ? "preamble" : "hello",
    };
    this.#unfinished.set(link, handshake);
    link.handler = {
      onFault: (fault) => {
        if (handshake.stage !== "preamble") this.#drop(link, "bad_handshake");
        else
          this.#ignore(
            link,
            handshake,
            fault instanceof MissingPreamble ? "bad_preamble" : "malformed_preamble",
          );
      },
      onClose: () => this.#forget(link),
    };

    if (preamble === undefined) {
      this.#awaitHello(link, handshake);
      return;
    }
    link.expect(preamble, (origin) => {
      link.origin = origin ?? link.origin;
      this.#awaitHello(link, handshake);
    });
  }

  close(): void {
    for (const link of this.#unfinished.keys()) link.close(new LinkError("closed", "the server is stopping"));
  }

  #deadline(link: Link): Timer {
    const { clock, limits } = this.#options;
    return clock.after(limits().handshakeTimeout, () => this.#drop(link, "handshake_timeout"));
  }

  #awaitHello(link: Link, handshake: Handshake<Holder>): void {
    handshake.stage = "hello";
    link.expect(fixedSize(HELLO_BYTES), (frame) => {
      const m1 = Buffer.from(frame);
      link.ignoreInput();
      handshake.cancelSearch = this.#keyring.identify(m1, (found) => {
        if (found === "unknown") this.#ignore(link, handshake, "unknown_key");
        else if (found === "replayed") this.#ignore(link, handshake, "replayed_hello");
        else this.#answer(link, handshake, m1, found.holder, found.hello);
      });
    });
  }

  #answer(link: Link, handshake: Handshake<Holder>, m1: Buffer, holder: Holder, hello: ClientHello): void {
    const { clock, cipher, onVisitor, onRefusal } = this.#options;
    const status = negotiate(hello);
    const kem = status === HelloStatus.ok ? kemEncapsulate(hello.kemPublicKey) : undefined;
    if (status === HelloStatus.ok && kem === undefined) {
      this.#ignore(link, handshake, "bad_handshake");
      return;
    }

    const features = hello.features & FEATURES;
    const m2 = sealServerHello(holder.key, m1, {
      status,
      version: VERSION,
      features,
      kemCiphertext: kem?.ciphertext ?? new Uint8Array(),
    });
    link.sendHello(m2);
    if (kem === undefined) {
      onRefusal("bad_handshake", link);
      link.finish(new LinkError("rejected", "negotiation failed"));
      return;
    }

    const secrets = deriveSecrets(holder.key, kem.sharedSecret, m1, m2);
    const answeredAt = clock.now();
    // The sender holds a key, or has replayed a hello. Over a path that drops large packets, this flight is slow too.
    handshake.deadline.cancel();
    handshake.deadline = this.#deadline(link);
    handshake.stage = "greeting";
    handshake.holder = holder;
    link.secure(cipher, { send: secrets.serverToClient, receive: secrets.clientToServer }, hello.chunkSize);
    // A visitor that is admitted has a new handler by the time its link closes.
    link.handler.onClose = () => {
      wipe(secrets.resume);
      this.#forget(link);
    };
    link.handler.onChunk = (plain) => {
      const greeting = decodeGreeting(plain, features);
      onVisitor({ link, holder, hello, features, secrets, greeting, roundTrip: clock.now() - answeredAt });
      this.#forget(link);
    };
  }

  /** From outside, this looks like a server that is still waiting for the hello. */
  #ignore(link: Link, handshake: Handshake<Holder>, reason: HandshakeRefusal): void {
    handshake.stage = "refused";
    link.ignoreInput();
    this.#options.onRefusal(reason, link);
  }

  #drop(link: Link, reason: HandshakeRefusal): void {
    const reported = this.#unfinished.get(link)?.stage === "refused" && reason === "handshake_timeout";
    if (!reported) this.#options.onRefusal(reason, link);
    link.close(new LinkError("closed", reason));
  }

  #forget(link: Link): void {
    const handshake = this.#unfinished.get(link);
    handshake?.deadline.cancel();
    handshake?.cancelSearch?.();
    this.#unfinished.delete(link);
  }
}

function negotiate({ versions, chunkSize }: ClientHello): number {
  if ((versions & VERSIONS) === 0) return HelloStatus.noCommonVersion;
  return isChunkSize(chunkSize) ? HelloStatus.ok : HelloStatus.badChunkSize;
}
