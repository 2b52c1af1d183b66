import type { Cipher } from "../../crypto/cipher.js";
import { dh, generateKeyPair, type KeyPair } from "../../crypto/identity.js";
import { kemEncapsulate, wipe } from "../../crypto/sodium.js";
import type { Decoder } from "../../framing/codec.js";
import { fixedSize } from "../../framing/fixed-size.js";
import { isChunkSize } from "../bounds.js";
import type { Clock } from "../clock.js";
import type { Origin } from "../endpoint.js";
import { LinkError, MissingPreamble, ProtocolError } from "../errors.js";
import type { Link } from "../link/link.js";
import { StrangerPool } from "../stranger-pool.js";
import { decodeGreeting, Intent } from "./greeting.js";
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
import { type Identities, Keyring, type OpenedHello } from "./keyring.js";
import { ReplayCache } from "./replay-cache.js";
import { answerEnrolment, answerGreeting, type Sessions } from "./server-greeting.js";

/** Why a connection did not become a link. */
export type HandshakeRefusal =
  | "unknown_key"
  | "replayed_hello"
  | "bad_preamble"
  | "malformed_preamble"
  | "bad_handshake"
  | "handshake_timeout"
  | "handshake_limit";

export interface ServerHandshakeOptions<Peer> {
  clock: Clock;
  cipher: Cipher;
  /** Read at each use, so that they can change. */
  limits(): { handshakeTimeout: number; maxHandshakes: number };
  onRefusal(reason: HandshakeRefusal, link: Link): void;
  /** Asked once a hello has opened and is no replay. If another process has this session, it gives what takes the link there. */
  handOver?(peer: Peer, sessionId: Buffer): ((m1: Buffer, link: Link) => void) | undefined;
}

/** A link that another process has handed over may only resume or join. */
export type Scope = "any greeting" | "existing sessions";

/** Named for what the server awaits. A link that is refused in silence awaits only its deadline. */
type State<Peer> =
  | { name: "preamble" | "hello" | "deadline" }
  | { name: "key search"; cancel(): void }
  | AwaitingGreeting<Peer>
  | { name: "enrolment on disk" };

interface AwaitingGreeting<Peer> {
  name: "greeting";
  opened: OpenedHello<Peer>;
  features: number;
  secrets: LinkSecrets;
  /** `(f, F)`, under an identity. */
  ephemeral: KeyPair | undefined;
  answeredAt: number;
}

interface Handshake<Peer> {
  readonly link: Link;
  readonly scope: Scope;
  state: State<Peer>;
}

/**
 * The server's side of the handshake. It says nothing to anyone who does not hold one of its keys. A `Peer` is what
 * the caller keeps for one key.
 */
export class ServerHandshake<Peer extends { table: Sessions }> {
  readonly replayCache: ReplayCache = new ReplayCache();
  readonly #options: ServerHandshakeOptions<Peer>;
  readonly #keyring: Keyring<Peer>;
  readonly #unfinished: StrangerPool<Handshake<Peer>>;

  constructor(options: ServerHandshakeOptions<Peer>) {
    const { clock, limits } = options;
    this.#options = options;
    this.#keyring = new Keyring(clock, this.replayCache);
    this.#unfinished = new StrangerPool({
      clock,
      limits: () => ({ timeout: limits().handshakeTimeout, size: limits().maxHandshakes }),
      onEvict: (handshake, why) =>
        this.#drop(handshake, why === "timeout" ? "handshake_timeout" : "handshake_limit"),
    });
  }

  get unfinished(): number {
    return this.#unfinished.size;
  }

  setKeys(shared: Iterable<Peer & { key: Buffer }>, identities?: Identities<Peer>): void {
    this.#keyring.replace(shared, identities);
    this.dropUnlisted();
  }

  /** Ends the handshakes under keys that are no longer listed, which would otherwise end at their greetings. */
  dropUnlisted(): void {
    for (const { link, state } of this.#unfinished) {
      if (state.name === "greeting" && !state.opened.listing())
        link.close(new LinkError("closed", "the key was revoked"));
    }
  }

  /** `preamble` reads what a load balancer sends ahead of the hello, and may yield the client's address. */
  admit(link: Link, preamble?: Decoder<Origin | null>, scope: Scope = "any greeting"): void {
    const handshake: Handshake<Peer> = { link, scope, state: { name: "preamble" } };
    this.#unfinished.add(handshake);
    link.handler = {
      onFault: (fault) => {
        if (handshake.state.name !== "preamble") this.#drop(handshake, "bad_handshake");
        else
          this.#ignore(handshake, fault instanceof MissingPreamble ? "bad_preamble" : "malformed_preamble");
      },
      onClose: () => this.#forget(handshake),
    };
    if (preamble === undefined) {
      this.#awaitHello(handshake);
      return;
    }
    link.expect(preamble, (origin) => {
      link.origin = origin ?? link.origin;
      this.#awaitHello(handshake);
    });
  }

  close(): void {
    for (const { link } of this.#unfinished) link.close(new LinkError("closed", "the server is stopping"));
  }

  #awaitHello(handshake: Handshake<Peer>): void {
    handshake.state = { name: "hello" };
    handshake.link.expect(fixedSize(HELLO_BYTES), (frame) => {
      const m1 = Buffer.from(frame);
      handshake.link.ignoreInput();
      const cancel = this.#keyring.identify(m1, (found) => {
        if (typeof found === "string") this.#ignore(handshake, found);
        else this.#onHello(handshake, m1, found);
      });
      handshake.state = { name: "key search", cancel };
    });
  }

  #onHello(handshake: Handshake<Peer>, m1: Buffer, opened: OpenedHello<Peer>): void {
    const listing = opened.listing();
    const take =
      listing?.kind === "member" ? this.#options.handOver?.(listing.peer, opened.hello.sessionId) : undefined;
    if (take === undefined) this.#answerHello(handshake, m1, opened);
    else {
      this.#forget(handshake);
      take(m1, handshake.link);
    }
    wipe(opened.key);
  }

  #answerHello(handshake: Handshake<Peer>, m1: Buffer, opened: OpenedHello<Peer>): void {
    const { clock, cipher, onRefusal } = this.#options;
    const { link } = handshake;
    const { hello, key, clientKey } = opened;
    const features = hello.features & FEATURES;
    const answer = { status: negotiate(hello), version: VERSION, features };
    if (answer.status !== HelloStatus.ok) {
      link.sendHello(sealServerHello(key, m1, { ...answer, kemCiphertext: new Uint8Array() }));
      onRefusal("bad_handshake", link);
      link.finish(new LinkError("rejected", "negotiation failed"));
      return;
    }
    const kem = kemEncapsulate(hello.kemPublicKey);
    const ephemeral = clientKey && generateKeyPair();
    const dhSecret = clientKey && ephemeral ? dh(ephemeral.privateKey, clientKey) : new Uint8Array();
    if (kem === undefined || dhSecret === undefined) {
      this.#ignore(handshake, "bad_handshake");
      return;
    }

    const m2 = sealServerHello(key, m1, {
      ...answer,
      kemCiphertext: kem.ciphertext,
      ephemeralKey: ephemeral?.publicKey,
    });
    const secrets = deriveSecrets(key, kem.sharedSecret, m1, m2, dhSecret);
    const state: AwaitingGreeting<Peer> = {
      name: "greeting",
      opened,
      features,
      secrets,
      ephemeral,
      answeredAt: clock.now(),
    };
    handshake.state = state;
    // The deadline starts afresh, since over a path that drops large packets the next flight is slow too.
    this.#unfinished.add(handshake);
    link.secure(cipher, { send: secrets.serverToClient, receive: secrets.clientToServer }, hello.chunkSize);
    link.handler.onChunk = (plain) => this.#onGreeting(handshake, state, plain);
    link.sendHello(m2);
  }

  #onGreeting(handshake: Handshake<Peer>, state: AwaitingGreeting<Peer>, plain: Buffer): void {
    const { link, scope } = handshake;
    const { opened, features, secrets, ephemeral, answeredAt } = state;
    const greeting = decodeGreeting(plain, features);
    const roundTrip = this.#options.clock.now() - answeredAt;
    const greeted = { link, hello: opened.hello, features, secrets, greeting, roundTrip };
    const listing = opened.listing();
    if (scope === "existing sessions" && greeting.kind !== Intent.resume && greeting.kind !== Intent.join) {
      throw new ProtocolError("a link that was handed over neither resumes nor joins");
    }
    if (listing?.kind === "member") {
      answerGreeting(listing.peer.table, greeted);
      this.#forget(handshake);
    } else if (listing?.kind === "invitation" && ephemeral !== undefined) {
      answerEnrolment(listing, greeted, ephemeral.privateKey).catch(() => {
        if (!link.closed) this.#drop(handshake, "bad_handshake");
      });
      wipeSecrets(state);
      handshake.state = { name: "enrolment on disk" };
      link.handler.onChunk = () => this.#drop(handshake, "bad_handshake");
    } else this.#drop(handshake, "unknown_key");
  }

  /** From outside, this looks like a server that is still waiting for the hello. */
  #ignore(handshake: Handshake<Peer>, reason: HandshakeRefusal): void {
    handshake.state = { name: "deadline" };
    handshake.link.ignoreInput();
    this.#options.onRefusal(reason, handshake.link);
  }

  #drop({ link, state }: Handshake<Peer>, reason: HandshakeRefusal): void {
    const reported = state.name === "deadline" && reason === "handshake_timeout";
    if (!reported) this.#options.onRefusal(reason, link);
    link.close(new LinkError("closed", reason));
  }

  #forget(handshake: Handshake<Peer>): void {
    const { state } = handshake;
    if (state.name === "key search") state.cancel();
    if (state.name === "greeting") wipeSecrets(state);
    this.#unfinished.delete(handshake);
  }
}

function wipeSecrets({ secrets, ephemeral }: AwaitingGreeting<unknown>): void {
  wipe(secrets.root, ...(ephemeral ? [ephemeral.privateKey] : []));
}

function negotiate({ versions, chunkSize }: ClientHello): number {
  if ((versions & VERSIONS) === 0) return HelloStatus.noCommonVersion;
  return isChunkSize(chunkSize) ? HelloStatus.ok : HelloStatus.badChunkSize;
}
