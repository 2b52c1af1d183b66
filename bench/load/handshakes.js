import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { connect } from "node:net";

// Clients that do nothing but shake hands. They are made of the product's own modules, as built.

const built = (path) => import(new URL(`../../dist/${path}.js`, import.meta.url));
const NO_RESUME = { initialCredit: 65_536, maxStreams: 1, resumeTimeout: 0, coverRate: 0, lanes: 0 };

async function dial(address) {
  const socket = connect({ ...address, noDelay: true });
  await once(socket, "connect");
  return socket;
}

export async function loadHandshakes() {
  const cipher = await (await built("crypto/backend")).loadCipher("auto");
  const { systemClock: clock } = await built("protocol/clock");
  const { ClientHandshake } = await built("protocol/handshake/client-handshake");
  const { sealIdentityHello } = await built("protocol/handshake/identity-hello");
  const { socketLink } = await built("net/socket-link");

  return {
    ...(await built("crypto/identity")),
    ...(await built("crypto/key")),

    /** Starts a session, and drops it. */
    async logIn(address, credential) {
      const link = socketLink(await dial(address));
      const options = { clock, cipher, credential, chunkSize: 2048, handshakeTimeout: 10_000 };
      await new Promise((onAccepted, onFailure) => {
        new ClientHandshake(link, options, {
          intent: "new",
          attempt: 1,
          limits: NO_RESUME,
          onAccepted,
          onFailure,
        });
      });
      link.close(new Error("done"));
    },

    /** Sends random bytes, or with a credential a well-made hello. It gets no answer, and the server closes behind us. */
    async sendHello(address, credential) {
      const fields = {
        versions: 1,
        features: 0,
        chunkSize: 2048,
        sessionId: randomBytes(16),
        kemPublicKey: randomBytes(1216),
      };
      const socket = await dial(address);
      socket.end(credential ? sealIdentityHello(credential, fields).m1 : randomBytes(1400));
      await once(socket.resume(), "close");
    },
  };
}
