import type { Cipher } from "../../crypto/cipher.js";
import { kemEncapsulate, wipe } from "../../crypto/sodium.js";
import type { Decoder } from "../../framing/codec.js";
import { fixedSize } from "../../framing/fixed-size.js";
import { isChunkSize } from "../bounds.js";
import type { Clock } from "../clock.js";
import type { Origin } from "../endpoint.js";
import { LinkError, MissingPreamble } from "../errors.js";
import type { Link } from "../link/link.js";
import { StrangerPool } from "../stranger-pool.js";
import { decodeGreeting } from "./greeting.js";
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
import { Keyring, type SharedKey } from "./keyring.js";
import { ReplayCache } from "./replay-cache.js";
import { answerGreeting, type Sessions } from "./server-greeting.js";

/** Why a connection did not become a link. */
export type HandshakeRefusal =
  | "unknown_key"
  | "replayed_hello"
  | "bad_preamble"
  | "malformed_preamble"
  | "bad_handshake"
  | "handshake_timeout"
  | "handshake_limit";

export interface ServerHandshakeOptions {
  clock: Clock;
  cipher: Cipher;
  /** Read at each use, so that they can change. */
  limits(): { handshakeTimeout: number; maxHandshakes: number };
  onRefusal(reason: HandshakeRefusal, link: Link): void;
}

/** Named for what the server awaits. A link that is refused in silence awaits only its deadline. */
type State<Peer> =
  | { name: "preamble" | "hello" | "deadline" }
  | { name: "key search"; cancel(): void }
  | { name: "greeting"; peer: Peer; secrets: LinkSecrets };

interface Handshake<Peer> {
  readonly link: Link;
  state: State<Peer>;
}

/**
 * The server's side of the handshake. It says nothing to anyone who does not hold one of its keys. A `Peer` is what
 * the caller keeps for one key.
 */
export class ServerHandshake<Peer extends SharedKey & { table: Sessions }> {
  readonly replayCache: ReplayCache = new ReplayCache();
  readonly #options: ServerHandshakeOptions;
  readonly #keyring: Keyring<Peer>;
  readonly #unfinished: StrangerPool<Handshake<Peer>>;

  constructor(options: ServerHandshakeOptions & { onVisitor?(visitor: { holder: Peer }): void }) {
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

  /** Handshakes under a key that is no longer listed end here, so none reaches a session. */
  setKeys(peers: Iterable<Peer>): void {
    this.#keyring.replace(peers);
    for (const { link, state } of this.#unfinished) {
      const revoked = state.name === "greeting" && !this.#keyring.has(state.peer);
      if (revoked) link.close(new LinkError("closed", "the key was revoked"));
    }
  }

  /** `preamble` reads what a load balancer sends ahead of the hello, and may yield the client's address. */
  admit(link: Link, preamble?: Decoder<Origin | null>): void {
    const handshake: Handshake<Peer> = { link, state: { name: "preamble" } };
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
        else this.#answerHello(handshake, m1, found.peer, found.hello);
      });
      handshake.state = { name: "key search", cancel };
    });
  }

  #answerHello(handshake: Handshake<Peer>, m1: Buffer, peer: Peer, hello: ClientHello): void {
    const { clock, cipher, onRefusal } = this.#options;
    const { link } = handshake;
    const status = negotiate(hello);
    const kem = status === HelloStatus.ok ? kemEncapsulate(hello.kemPublicKey) : undefined;
    if (status === HelloStatus.ok && kem === undefined) {
      this.#ignore(handshake, "bad_handshake");
      return;
    }

    const features = hello.features & FEATURES;
    const kemCiphertext = kem?.ciphertext ?? new Uint8Array();
    const m2 = sealServerHello(peer.key, m1, { status, version: VERSION, features, kemCiphertext });
    link.sendHello(m2);
    if (kem === undefined) {
      onRefusal("bad_handshake", link);
      link.finish(new LinkError("rejected", "negotiation failed"));
      return;
    }

    const secrets = deriveSecrets(peer.key, kem.sharedSecret, m1, m2);
    const answeredAt = clock.now();
    // The deadline starts afresh, since over a path that drops large packets the next flight is slow too.
    this.#unfinished.add(handshake);
    handshake.state = { name: "greeting", peer, secrets };
    link.secure(cipher, { send: secrets.serverToClient, receive: secrets.clientToServer }, hello.chunkSize);
    link.handler.onChunk = (plain) => {
      const greeting = decodeGreeting(plain, features);
      answerGreeting(peer.table, {
        link,
        hello,
        features,
        secrets,
        greeting,
        roundTrip: clock.now() - answeredAt,
      });
      this.#forget(handshake);
    };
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
    if (state.name === "greeting") wipe(state.secrets.root);
    this.#unfinished.delete(handshake);
  }
}

function negotiate({ versions, chunkSize }: ClientHello): number {
  if ((versions & VERSIONS) === 0) return HelloStatus.noCommonVersion;
  return isChunkSize(chunkSize) ? HelloStatus.ok : HelloStatus.badChunkSize;
}
